package boltstore

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/llmtrace/llmtrace/internal/model"
	"github.com/llmtrace/llmtrace/internal/store"
	"github.com/llmtrace/llmtrace/internal/store/codec"
)

func (c *catalog) remember(project model.Project) {
	c.projectsMu.Lock()
	defer c.projectsMu.Unlock()
	number := uint32(len(c.projects))
	c.projects = append(c.projects, project)
	c.numbers[project.Name] = number
	// A name wins over an id, so that nobody loses a project to one made later.
	if _, taken := c.numbers[project.ID]; !taken {
		c.numbers[project.ID] = number
	}
}

// noProject is the number of a project that does not exist. No row has it.
const noProject = ^uint32(0)

func (c *catalog) numberOf(ref string) uint32 {
	c.projectsMu.RLock()
	defer c.projectsMu.RUnlock()
	if number, ok := c.numbers[ref]; ok {
		return number
	}
	return noProject
}

func (c *catalog) allProjects() []model.Project {
	c.projectsMu.RLock()
	defer c.projectsMu.RUnlock()
	return c.projects
}

// Projects implements store.Directory.
func (c *catalog) Projects(context.Context) ([]model.Project, error) {
	return slices.Clone(c.allProjects()), nil
}

// Project implements store.Directory.
func (c *catalog) Project(_ context.Context, ref string) (model.Project, error) {
	number := c.numberOf(ref)
	if number == noProject {
		return model.Project{}, fmt.Errorf("project %.200q: %w", ref, store.ErrNotFound)
	}
	return c.allProjects()[number], nil
}

// EnsureProject implements store.Directory.
func (c *catalog) EnsureProject(ctx context.Context, ref string) (model.Project, bool, error) {
	if project, err := c.Project(ctx, ref); err == nil {
		return project, false, nil
	}
	c.creating.Lock()
	defer c.creating.Unlock()
	if project, err := c.Project(ctx, ref); err == nil {
		return project, false, nil
	}
	count := len(c.allProjects())
	if err := c.settings.Limits.CheckNewProject(ref, count); err != nil {
		return model.Project{}, false, err
	}
	project := model.Project{ID: model.ProjectID(ref), Name: ref, CreatedAt: model.TimeOf(c.settings.Clock())}
	err := c.update(func(tx *bolt.Tx) error {
		value, err := json.Marshal(project)
		if err != nil {
			return err
		}
		return tx.Bucket(bucketProjects).Put(numberKey(uint32(count)), value)
	})
	if err != nil {
		return model.Project{}, false, err
	}
	c.remember(project)
	return project, true, nil
}

// hashKey makes users' text fit for a key, which bbolt wants short.
func hashKey(parts ...string) [16]byte {
	var joined []byte
	for _, part := range parts {
		joined = codec.AppendBytes(joined, part)
	}
	sum := sha256.Sum256(joined)
	return [16]byte(sum[:])
}

func objectKey(project, kind, id string) []byte {
	group, name := hashKey(project, kind), hashKey(id)
	return append(group[:], name[:]...)
}

// PutObject implements store.Directory.
func (c *catalog) PutObject(_ context.Context, project, kind, id string, value []byte) error {
	return c.update(func(tx *bolt.Tx) error {
		if value == nil {
			return tx.Bucket(bucketObjects).Delete(objectKey(project, kind, id))
		}
		return tx.Bucket(bucketObjects).Put(objectKey(project, kind, id), append(codec.AppendBytes(codec.AppendBytes(nil, kind), id), value...))
	})
}

func decodeObject(stored []byte) (kind, id string, value []byte) {
	in := codec.NewReader(stored)
	return string(in.Bytes()), string(in.Bytes()), bytes.Clone(in.Take(in.Len()))
}

// Object implements store.Directory.
func (c *catalog) Object(_ context.Context, project, kind, id string) (value []byte, err error) {
	err = c.view(func(tx *bolt.Tx) error {
		stored := tx.Bucket(bucketObjects).Get(objectKey(project, kind, id))
		if stored == nil {
			return store.ErrNotFound
		}
		_, _, value = decodeObject(stored)
		return nil
	})
	return value, err
}

// Objects implements store.Directory.
func (c *catalog) Objects(_ context.Context, project, kind string) (map[string][]byte, error) {
	objects, group := map[string][]byte{}, hashKey(project, kind)
	return objects, c.view(func(tx *bolt.Tx) error {
		cursor := tx.Bucket(bucketObjects).Cursor()
		for key, stored := cursor.Seek(group[:]); bytes.HasPrefix(key, group[:]); key, stored = cursor.Next() {
			_, id, value := decodeObject(stored)
			objects[id] = value
		}
		return nil
	})
}

// ObjectKinds lists the kinds of object that a project has.
func (c *catalog) ObjectKinds(project string) (kinds []string, err error) {
	err = c.view(func(tx *bolt.Tx) error {
		return tx.Bucket(bucketObjects).ForEach(func(key, stored []byte) error {
			kind, _, _ := decodeObject(stored)
			if group := hashKey(project, kind); bytes.HasPrefix(key, group[:]) && !slices.Contains(kinds, kind) {
				kinds = append(kinds, kind)
			}
			return nil
		})
	})
	return kinds, err
}
