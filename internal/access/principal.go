// Package access decides who a request is from and what they may do.
package access

import (
	"context"
	"slices"

	"go.opentelemetry.io/collector/client"

	"github.com/llmtrace/llmtrace/internal/model"
)

// Permission is something that a key may do.
type Permission string

// The permissions. Admin includes all the others.
const (
	Ingest    Permission = "ingest"
	Read      Permission = "read"
	SeeInput  Permission = "see_input"
	SeeOutput Permission = "see_output"
	SeeCost   Permission = "see_cost"
	Annotate  Permission = "annotate"
	Admin     Permission = "admin"
)

// Permissions lists every permission.
var Permissions = []Permission{Ingest, Read, SeeInput, SeeOutput, SeeCost, Annotate, Admin}

// Principal is who a request is from.
type Principal struct {
	// Name is the key's name in the config.
	Name string
	// Projects lists the names of the projects it may use. Empty means all.
	Projects    []string
	Permissions []Permission
}

// Unrestricted is the principal of every request when there are no keys.
var Unrestricted = &Principal{Permissions: []Permission{Admin}}

// Can reports whether p has a permission.
func (p *Principal) Can(permission Permission) bool {
	return slices.Contains(p.Permissions, permission) || slices.Contains(p.Permissions, Admin)
}

// Visibility returns what p may see of a trace.
func (p *Principal) Visibility() model.Visibility {
	return model.Visibility{Input: p.Can(SeeInput), Output: p.Can(SeeOutput), Cost: p.Can(SeeCost)}
}

var defaultProjectID = model.ProjectID(model.DefaultProject)

// Allows reports whether p may use a project, given by name or UUID. For a
// principal with a list of projects it also returns the name.
func (p *Principal) Allows(ref string) (string, bool) {
	// Its UUID can be known before it exists, and must not become another project's name.
	if ref == defaultProjectID {
		ref = model.DefaultProject
	}
	for _, name := range p.Projects {
		if ref == name || ref == model.ProjectID(name) {
			return name, true
		}
	}
	return ref, len(p.Projects) == 0
}

// Home returns the project to use when a request names none.
func (p *Principal) Home() string {
	if len(p.Projects) > 0 {
		return p.Projects[0]
	}
	return model.DefaultProject
}

// Destination returns the project that p's write goes to, given the one asked
// for, if any. A key for one project always writes there.
func (p *Principal) Destination(requested string) (string, bool) {
	if requested == "" || len(p.Projects) == 1 {
		return p.Home(), true
	}
	return p.Allows(requested)
}

// GetAttribute implements client.AuthData, so that processors can use the key's name.
func (p *Principal) GetAttribute(name string) any {
	if name == "subject" {
		return p.Name
	}
	return nil
}

// GetAttributeNames implements client.AuthData.
func (*Principal) GetAttributeNames() []string { return []string{"subject"} }

// NewContext attaches p where the Collector keeps a request's identity, so that it reaches the exporter.
func NewContext(ctx context.Context, p *Principal) context.Context {
	info := client.FromContext(ctx)
	info.Auth = p
	return client.NewContext(ctx, info)
}

// FromContext returns the request's principal. Without one, the request came
// through a receiver or an authenticator that the operator chose to trust.
func FromContext(ctx context.Context) *Principal {
	if p, ok := client.FromContext(ctx).Auth.(*Principal); ok {
		return p
	}
	return Unrestricted
}
