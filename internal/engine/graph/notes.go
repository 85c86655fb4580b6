package graph

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"strings"

	radix "github.com/hashicorp/go-immutable-radix"

	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/store"
)

// StoreState is what a view knows of the store beyond its edges: the notes, and how much of the history it has.
type StoreState struct {
	// InMemory lists the history labels whose edges join the view as they are committed.
	// It is Setup.Reads, and more while a reload loads what the next policy reads.
	InMemory Reads
	// Unloaded means that some history which the policy reads is not in the view yet.
	Unloaded bool
	// UnsettledCount counts the unsettled requests.
	UnsettledCount int

	imports int
	notes   *radix.Tree // by kind and key: the value, or a *settle.Unsettled
	// requests finds unsettled requests by what they reserve or add to. See requestKeys.
	requests *radix.Tree
}

// treeKey ends each part with a byte that no name has, so that a key's first parts are a prefix.
func treeKey(parts ...string) []byte { return []byte(strings.Join(parts, "\x00") + "\x00") }

// requestKeys yields a request's keys in the tree of requests. Each ends in its id. No edge starts at "", so the two kinds stay apart.
func requestKeys(u *settle.Unsettled) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for r := range u.Reserved() {
			if !yield(treeKey(r.From, r.Label, r.To, u.ID)) {
				return
			}
		}
		for _, entity := range u.Adds {
			if !yield(treeKey("", entity, u.ID)) {
				return
			}
		}
	}
}

// Usable reports why no decision may be made on the view.
func (s *StoreState) Usable() error {
	switch {
	case s.imports > 0:
		return errors.New("an import is part done; wait for it, run it again, or end it with `sidecar import --abandon`")
	case s.Unloaded:
		return errors.New("the history that the policy reads is not loaded yet")
	}
	return nil
}

func (s *StoreState) note(kind, key string) any {
	if s.notes == nil {
		return nil
	}
	value, _ := s.notes.Get(treeKey(kind, key))
	return value
}

// Note returns the value of a note that is not an unsettled request's, or "".
func (s *StoreState) Note(kind, key string) string {
	text, _ := s.note(kind, key).(string)
	return text
}

// NoteKeys returns the keys of one kind of note, in order.
func (s *StoreState) NoteKeys(kind string) []string { return lastParts(s.notes, treeKey(kind)) }

func lastParts(tree *radix.Tree, prefix []byte) (parts []string) {
	if tree != nil {
		tree.Root().WalkPrefix(prefix, func(key []byte, _ any) bool {
			parts = append(parts, string(key[len(prefix):len(key)-1]))
			return false
		})
	}
	return parts
}

// Unsettled returns nil if there is no such request.
func (v *View) Unsettled(id string) *settle.Unsettled {
	v.DependOn(store.Note{Kind: store.NoteUnsettled, Key: id}.Topic())
	u, _ := v.note(store.NoteUnsettled, id).(*settle.Unsettled)
	return u
}

// AllUnsettled returns the unsettled requests, in the order of their ids.
func (v *View) AllUnsettled() (all []*settle.Unsettled) {
	for _, id := range v.NoteKeys(store.NoteUnsettled) {
		all = append(all, v.Unsettled(id))
	}
	return all
}

// ReservedBy returns the ids of the requests that reserve a history edge. With none, the edge is firm or absent.
func (s *StoreState) ReservedBy(r store.Relationship) []string {
	if s.UnsettledCount == 0 {
		return nil
	}
	return lastParts(s.requests, treeKey(r.From, r.Label, r.To))
}

// AddingTo returns the ids of the requests that have an entity among their Adds.
func (s *StoreState) AddingTo(entity string) []string {
	return lastParts(s.requests, treeKey("", entity))
}

// SetNote adds or replaces a note, or deletes it if its value is empty.
func (d *Draft) SetNote(n store.Note) error {
	var value any = n.Value
	var request *settle.Unsettled
	if n.Kind == store.NoteUnsettled && n.Value != "" {
		request = &settle.Unsettled{ID: n.Key}
		if err := json.Unmarshal([]byte(n.Value), request); err != nil {
			return fmt.Errorf("the store's note of request %s is malformed", n.Key)
		}
		value = request
	}
	if d.notes == nil {
		d.notes, d.requests = radix.New(), radix.New()
	}
	before := d.notes.Len()
	var old any
	if n.Value == "" {
		d.notes, old, _ = d.notes.Delete(treeKey(n.Kind, n.Key))
	} else {
		d.notes, old, _ = d.notes.Insert(treeKey(n.Kind, n.Key), value)
	}
	d.changed = true
	switch growth := d.notes.Len() - before; n.Kind {
	case store.NoteImport:
		d.imports += growth
	case store.NoteUnsettled:
		d.UnsettledCount += growth
		previous, _ := old.(*settle.Unsettled)
		d.replaceRequest(previous, request)
	}
	return nil
}

// replaceRequest updates the tree of requests. Either request may be nil.
func (d *Draft) replaceRequest(old, next *settle.Unsettled) {
	requests := d.requests.Txn()
	if old != nil {
		for key := range requestKeys(old) {
			requests.Delete(key)
		}
	}
	if next != nil {
		for key := range requestKeys(next) {
			requests.Insert(key, nil)
		}
	}
	d.requests = requests.Commit()
}

// ForgetNotes is for a draft that is about to load the store again.
func (d *Draft) ForgetNotes() { d.StoreState = StoreState{InMemory: d.InMemory, Unloaded: d.Unloaded} }
