package api

import (
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/rppm/rppm/pip"
)

// A Pattern is a precondition of a write: a relationship, of which one end may be left out.
type Pattern struct {
	From  json.RawMessage `json:"from,omitempty"`
	Label string          `json:"label"`
	To    json.RawMessage `json:"to,omitempty"`
}

// readPatterns refuses an end that is empty or null, which is what a caller's unset variable leaves.
func readPatterns(field string, patterns []Pattern) ([]pip.Filter, error) {
	filters := make([]pip.Filter, len(patterns))
	for i, p := range patterns {
		f := &filters[i]
		f.Label = p.Label
		for end, given := range map[*string]json.RawMessage{&f.From: p.From, &f.To: p.To} {
			if given != nil && (json.Unmarshal(given, end) != nil || *end == "") {
				return nil, badRequest("%s[%d]: from and to must be entities; leave a key out to mean any", field, i)
			}
		}
	}
	return filters, nil
}

// Removed is the reply of DELETE /v1/relationships.
type Removed struct {
	Revision uint64 `json:"revision"`
	Removed  int    `json:"removed"`
}

func (s *server) removeRelationships(w http.ResponseWriter, r *http.Request) (any, error) {
	filter, _, err := readFilter(r)
	if err != nil {
		return nil, err
	}
	// Whoever sends a body means it to narrow what goes.
	if r.ContentLength != 0 {
		return nil, badRequest("this route takes its filters in the query, and no body; to remove a list, POST it under remove")
	}
	defer liftDeadlines(w)()
	tally, err := s.graph.RemoveAll(r.Context(), filter)
	if err != nil && tally.Removed > 0 {
		err = fmt.Errorf("%d relationships were removed, and the same call again removes the rest: %w", tally.Removed, err)
	}
	return Removed{tally.Revision, tally.Removed}, err
}
