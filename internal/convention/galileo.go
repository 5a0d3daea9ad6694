package convention

import (
	"go.opentelemetry.io/collector/pdata/pcommon"

	"github.com/llmtrace/llmtrace/internal/model"
)

// galileo uses the GenAI keys for everything else.
var galileo = library{
	name: "Galileo",
	keys: []binding{
		to(sessionID, "galileo.session.id"),
		content(expected, asValue, "galileo.dataset.output"),
		on(readGalileoSearch, "db.operation"),
	},
}

// readGalileoSearch finds retrievers. An ordinary database client searches too, but has no messages.
func readGalileoSearch(r *reading, _ string, value pcommon.Value) {
	if value.Str() == "search" && r.hasAny("gen_ai.system", "gen_ai.input.messages", "galileo.project.name") {
		r.offerKind(model.KindRetriever)
	}
}
