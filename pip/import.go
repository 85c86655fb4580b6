package pip

import (
	"cmp"
	"encoding/json"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// importPart adds part of an export as it is, whatever the model says.
func (t *transaction) importPart(part store.Batch) error {
	t.rest.Changes = append(t.rest.Changes, part.Changes...)
	return cmp.Or(each(part.Record, t.record), each(part.Add, t.importRelationship), each(part.Notes, t.importNote))
}

// importRelationship never changes one that is live.
func (t *transaction) importRelationship(r store.Relationship) error {
	if terms, stored := t.stored(r.Edge); stored && !(graph.Copy{Terms: terms}).Expired(t.Clock.Now()) {
		return nil
	}
	return t.store(r)
}

func (t *transaction) importNote(n store.Note) error {
	if n.Kind != store.NoteUnsettled {
		if t.Note(n.Kind, n.Key) == n.Value && n.Kind != store.NoteImport {
			return nil
		}
		return t.note(n)
	}
	u := graph.Unsettled{ID: n.Key}
	if err := json.Unmarshal([]byte(n.Value), &u); err != nil || t.Unsettled(n.Key) != nil {
		return err
	}
	// In this store, permits that the export never saw may rest on its edges, and its revision means nothing.
	u.Holds, u.Revision = nil, 0
	return t.keep(&u)
}
