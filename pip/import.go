package pip

import (
	"encoding/json"
	"errors"

	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/store"
)

// checkProgress refuses a part of an import unless the store holds all those before it.
func (t *transaction) checkProgress(n store.Note) error {
	if n.Kind == store.NoteImport && partsIn(n.Value) > partsIn(t.Note(n.Kind, n.Key))+1 {
		return errors.New("the store no longer holds the earlier parts of this import: " +
			"it was restored or failed over, or another command ended the import")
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
	if err := each(part.Record, t.recordFirm); err != nil {
		return err
	}
	if err := each(part.Add, t.importEdge); err != nil {
		return err
	}
	return each(part.Notes, t.importNote)
}

// importEdge never changes one that the store has, unless it has expired.
func (t *transaction) importEdge(e store.Edge) error {
	if terms, stored := t.stored(e.Relationship); stored && !terms.Expired(t.Clock.Now()) {
		return nil
	}
	return t.write(e)
}

func (t *transaction) importNote(n store.Note) error {
	current := t.Note(n.Kind, n.Key)
	switch n.Kind {
	case store.NoteUnsettled:
		return t.importUnsettled(n)
	case store.NoteImport:
		if n.Value != "" && partsIn(current) > partsIn(n.Value) {
			n.Value = current // another run of the same export is further on
		}
	default:
		if n.Value == current {
			return nil
		}
	}
	return t.writeNote(n)
}

func (t *transaction) importUnsettled(n store.Note) error {
	u := settle.Unsettled{ID: n.Key}
	if err := json.Unmarshal([]byte(n.Value), &u); err != nil {
		return err
	}
	if t.Unsettled(u.ID) != nil {
		return nil
	}
	// In this store, permits that the export never saw may rest on its edges, and its revision means nothing.
	u.Reservations = nil
	u.Revision = 0
	return t.writeUnsettled(&u)
}
