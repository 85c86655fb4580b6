package pip

import (
	"cmp"
	"encoding/json"
	"errors"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// checkProgress refuses a part of an import unless the store holds all those before it.
func (t *transaction) checkProgress(n store.Note) error {
	if n.Kind == store.NoteImport && partsIn(n.Value) > partsIn(t.Note(n.Kind, n.Key))+1 {
		return errors.New("the store no longer holds the earlier parts of this import: it was restored or failed over, or another command ended the import")
	}
	return nil
}

// partsIn reads the value of an import's note. One that is absent counts none.
func partsIn(value string) int {
	var progress store.ImportProgress
	_ = json.Unmarshal([]byte(value), &progress)
	return progress.Parts
}

// importPart adds part of an export as it is, whatever the model says.
func (t *transaction) importPart(part store.Batch) error {
	t.rest.Changes = append(t.rest.Changes, part.Changes...)
	return cmp.Or(each(part.Record, t.record), each(part.Add, t.importRelationship), each(part.Notes, t.importNote))
}

// importRelationship never changes one that is live.
func (t *transaction) importRelationship(r store.Edge) error {
	if terms, stored := t.stored(r.Relationship); stored && !(graph.Copy{Terms: terms}).Expired(t.Clock.Now()) {
		return nil
	}
	return t.store(r)
}

func (t *transaction) importNote(n store.Note) error {
	if n.Kind != store.NoteUnsettled {
		held := t.Note(n.Kind, n.Key)
		if n.Kind != store.NoteImport && held == n.Value {
			return nil
		} else if n.Kind == store.NoteImport && n.Value != "" && partsIn(held) > partsIn(n.Value) {
			n.Value = held // another run of the same export is further on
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
