package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"regexp"

	"github.com/rppm/rppm/internal/edgecodec"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/instant"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/pip"
)

// rfc3339 insists on an offset, so that a program's local time cannot pass for UTC.
var rfc3339 = regexp.MustCompile(`^\d{4}-\d\d-\d\d([Tt ]\d\d:\d\d:\d\d(\.\d+)?([Zz]|[-+]\d\d:\d\d))?$`)

// An Edge is a relationship with its terms, as clients send it. It tells a null from a key that is left out.
type Edge struct {
	pip.Relationship
	Expires   json.RawMessage `json:"expires,omitempty"`
	Condition json.RawMessage `json:"condition,omitempty"`
	Params    json.RawMessage `json:"params,omitempty"`
}

func isNull(value json.RawMessage) bool { return string(value) == "null" }

func (e Edge) read() (edge pip.Edge, err error) {
	edge.Relationship = e.Relationship
	var expires string
	if e.Expires != nil && !isNull(e.Expires) {
		if json.Unmarshal(e.Expires, &expires) != nil || !rfc3339.MatchString(expires) {
			return edge, errors.New("expires must be a time such as 2026-03-04T17:00:00Z, a date such as 2026-03-04, or null")
		}
		if edge.Expires, err = instant.Parse(expires); err != nil {
			return edge, err
		}
	}
	if e.Condition != nil && !isNull(e.Condition) && (json.Unmarshal(e.Condition, &edge.Condition) != nil || edge.Condition == "") {
		return edge, errors.New("condition must be a name, or null")
	}
	params := json.NewDecoder(bytes.NewReader(e.Params))
	params.UseNumber()
	if e.Params != nil && params.Decode(&edge.Params) != nil {
		return edge, errors.New("params must be an object, or null")
	}
	return edge, nil
}

// Contextual reads context.rppm.relationships. With a model, it checks them too: the engine
// would, but then a mistake could pass for a question to which no rule applies.
func Contextual(context map[string]any, model *schema.Model) (edges []pip.Edge, err error) {
	const key = "relationships"
	ours, _ := context["rppm"].(map[string]any)
	for other := range ours {
		// A ban that a slip left out must not go unnoticed.
		if meant := problem.Nearest(other, []string{key, "fresh"}); other != key && other != "fresh" && meant != "" {
			return nil, badRequest("context.rppm has the unknown key %.80q; did you mean %q?", other, meant)
		}
	}
	if ours[key] == nil {
		return nil, nil
	}
	items, isList := ours[key].([]any)
	if !isList || len(items) > maxContextual {
		return nil, badRequest("context.rppm.relationships must be a list of %d relationships at most", maxContextual)
	}
	edges = make([]pip.Edge, len(items))
	for i, item := range items {
		var given Edge
		text, err := json.Marshal(item)
		if err == nil {
			err = decode(text, &given, true)
		}
		if err == nil {
			edges[i], err = given.read()
		}
		if err == nil && model != nil {
			_, err = edgecodec.Pack(model, edges[i])
		}
		if err != nil {
			return nil, badRequest("context.rppm.relationships[%d]: %v", i, err)
		}
	}
	return edges, nil
}

// maxContextual is the engine's own limit.
const maxContextual = 4096

func (s *server) contextual(context map[string]any) ([]pip.Edge, error) {
	if context["rppm"] == nil {
		return nil, nil
	}
	view, err := s.graph.System().View()
	if err != nil {
		return Contextual(context, nil) // the decision is about to fail for the same reason
	}
	return Contextual(context, view.Setup.Model)
}
