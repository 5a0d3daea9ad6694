package convention

import (
	"encoding/json"

	"github.com/tidwall/gjson"

	"github.com/llmtrace/llmtrace/internal/model"
)

// documents returns the documents that a key promises, or that a retriever's output holds. It is nil if there are none.
func (r *reading) documents(candidates []candidate) json.RawMessage {
	for _, promised := range []bool{true, false} {
		for _, c := range candidates {
			if (c.shape == asDocuments) != promised || (!promised && r.span.Kind != model.KindRetriever) {
				continue
			}
			if documents := documentsIn(c.value, promised); documents != nil {
				return model.DocumentsJSON(documents)
			}
		}
	}
	return nil
}

// documentsIn reads a list of documents. Unless they were promised, each must have text.
func documentsIn(list gjson.Result, promised bool) []model.Document {
	if list.IsObject() {
		list = list.Get("documents")
	}
	if !list.IsArray() {
		return nil
	}
	var documents []model.Document
	for _, item := range list.ForEach {
		if inner := first(item, "document", "kwargs"); inner.IsObject() {
			item = inner
		}
		text := first(item, "content", "page_content", "pageContent", "text")
		if item.Type == gjson.String {
			text = item
		}
		if !text.Exists() && (!promised || !item.IsObject()) {
			return nil
		}
		documents = append(documents, model.Document{
			ID: first(item, "id", "document_id").String(), Content: text.String(),
			Score: numberOf(first(item, "score", "relevance_score")), Metadata: documentMetadata(item),
		})
	}
	return documents
}

// documentMetadata returns a document's metadata, or else the fields that have no other place.
func documentMetadata(document gjson.Result) json.RawMessage {
	if metadata := first(document, "metadata"); metadata.Exists() || !document.IsObject() {
		return rawOf(decoded(metadata))
	}
	var out []byte
	for key, value := range document.ForEach {
		switch key.Str {
		case "content", "page_content", "pageContent", "text", "id", "document_id", "score", "relevance_score", "metadata":
		default:
			out = append(append(append(append(out, ','), key.Raw...), ':'), value.Raw...)
		}
	}
	if out == nil {
		return nil
	}
	out[0] = '{'
	return append(out, '}')
}
