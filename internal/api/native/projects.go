package native

import (
	"context"
	"net/http"

	"github.com/llmtrace/llmtrace/internal/access"
	"github.com/llmtrace/llmtrace/internal/api"
	"github.com/llmtrace/llmtrace/internal/model"
	"github.com/llmtrace/llmtrace/internal/query"
)

func (s *service) listProjects(w http.ResponseWriter, r *http.Request) error {
	projects, err := s.engine.Projects(r.Context())
	if err != nil {
		return err
	}
	return api.WriteJSON(w, http.StatusOK, ProjectList{Projects: projects})
}

func getProject(w http.ResponseWriter, _ *http.Request, view *api.View) error {
	return api.WriteJSON(w, http.StatusOK, view.Project)
}

func (s *service) createProject(w http.ResponseWriter, r *http.Request) error {
	request, err := readBody[ProjectRequest](r)
	if err != nil {
		return err
	}
	if err := model.CheckProjectName(request.Name); err != nil {
		return query.Errorf("name", "%v", err)
	}
	project, created, err := s.ensureProject(r.Context(), request.Name)
	if err != nil {
		return err
	}
	if created {
		return api.WriteJSON(w, http.StatusCreated, project)
	}
	return api.WriteJSON(w, http.StatusOK, project)
}

// ensureProject refuses another project, where Lobby.EnsureProject would give a key its only one.
func (s *service) ensureProject(ctx context.Context, ref string) (model.Project, bool, error) {
	if _, allowed := access.FromContext(ctx).Allows(ref); !allowed {
		project, err := s.engine.Project(ctx, ref)
		return project, false, err
	}
	return s.engine.EnsureProject(ctx, ref)
}

// openToWrite makes the project if the key may, since feedback can come before its first trace.
func (s *service) openToWrite(r *http.Request) (*api.View, error) {
	if _, _, err := s.ensureProject(r.Context(), r.PathValue("project")); err != nil {
		return nil, err
	}
	return s.engine.Open(r.Context(), r.PathValue("project"))
}
