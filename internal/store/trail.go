package store

import (
	"encoding/json"
	"errors"
	"fmt"
)

// DroppedKey is that of the NoteTrail which holds the Mark of the last change that was pruned.
const DroppedKey = "dropped"

var (
	// ErrPruned means that retention has taken changes that a reader had not seen.
	ErrPruned = errors.New("changes after this place were pruned")
	// ErrRestored means that the trail which a reader followed is not this store's past.
	ErrRestored = errors.New("the store was restored or replaced since this place was given")
)

// A Mark names one change of the trail. The zero Mark stands before the first that there ever was.
// Its JSON is the value of a note, and so part of each store's format.
type Mark struct {
	Revision uint64 `json:"revision"`
	Index    int    `json:"index"`
	ID       uint64 `json:"id,string"`
}

// Mark returns the change's own.
func (c Change) Mark() Mark { return Mark{c.Revision, c.Index, c.ID} }

func (m Mark) place() Place { return Place{m.Revision, m.Index} }

// Dropped returns the mark of the last change that was pruned.
func Dropped(s Snapshot) (last Mark, err error) {
	err = s.Notes(func(n Note) error {
		if n.Kind == NoteTrail && n.Key == DroppedKey && json.Unmarshal([]byte(n.Value), &last) != nil {
			return errors.New("the store's note of how far the trail was pruned is malformed")
		} else if n.Kind > NoteTrail {
			return ErrStop
		}
		return nil
	})
	return last, err
}

// ChangesAfter visits the changes that follow a mark, but only if they are all there and
// follow the very change that it names. A revision that is reached again after a restore has other IDs.
func ChangesAfter(s Snapshot, after Mark, visit func(Change) error) error {
	dropped, err := Dropped(s)
	if err != nil {
		return err
	}
	if after.place().Compare(dropped.place()) < 0 {
		return fmt.Errorf("%w: the trail now starts after revision %d", ErrPruned, dropped.Revision)
	}
	anchored := after == dropped
	err = s.Changes(after.place(), func(c Change) error {
		if anchored {
			return visit(c)
		}
		anchored = c.Mark() == after
		if !anchored {
			return ErrStop
		}
		return nil
	})
	if err == nil && !anchored {
		return ErrRestored
	}
	return err
}

// LastMark returns that of the newest change. Stores read only forward, so it halves its way there.
func LastMark(s Snapshot) (last Mark, err error) {
	last, err = Dropped(s)
	if err != nil {
		return last, err
	}
	for high := s.Position().Revision; last.Revision < high; {
		middle := last.Revision + (high-last.Revision+1)/2
		err := s.Changes(Place{Revision: middle}, func(c Change) error {
			last = c.Mark()
			return ErrStop
		})
		if err != nil {
			return last, err
		}
		if last.Revision < middle {
			high = middle - 1
		}
	}
	err = s.Changes(last.place(), func(c Change) error {
		last = c.Mark()
		return nil
	})
	return last, err
}

// ExpiryAuthor is the author of the removals of relationships that had expired.
const ExpiryAuthor = "expiry"
