package graph

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	radix "github.com/hashicorp/go-immutable-radix"

	"github.com/rppm/rppm/internal/store"
)

// Kept is what a view holds of the store, beyond its edges.
type Kept struct {
	// InMemory lists the history labels whose edges join the view as they are committed.
	// It is Setup.Reads, and more while a reload loads what the next policy reads.
	InMemory Reads
	// Unloaded means that some history which the policy reads is not in the view yet.
	Unloaded bool
	// UnsettledCount counts the unsettled requests.
	UnsettledCount int

	imports int
	notes   *radix.Tree // by kind and key: the value, or an *Unsettled
	// holds is by edge, then the id of a request that holds it; and by "", an entity, then the id of one that adds to it.
	holds *radix.Tree
}

// An Unsettled is a permitted request that waits for its backend's answer. It never changes.
// Its JSON is the value of a note, and so part of each store's format.
type Unsettled struct {
	ID      string    `json:"-"`
	Subject string    `json:"subject"`
	Object  string    `json:"object"`
	Action  string    `json:"action"`
	At      time.Time `json:"at"`
	// Revision is one that the store had reached before the request went through.
	Revision uint64 `json:"revision"`
	// Holds are the label and the far end of each of the subject's history edges that the permit rests
	// on, and that no firm permit does. Such an edge goes when all who hold it have been withdrawn.
	Holds [][2]string `json:"holds,omitempty"`
	// Adds are the entities of which its success would add relationships, as far as the request names them.
	Adds []string `json:"adds,omitempty"`
	// Forgotten is one of those that has been forgotten since, or is empty.
	Forgotten string `json:"forgotten,omitempty"`
	// Plan says what to do with the answer. The graph only keeps it.
	Plan json.RawMessage `json:"plan,omitempty"`
}

// Held yields the edges that the request holds.
func (u *Unsettled) Held() iter.Seq[store.Relationship] {
	return func(yield func(store.Relationship) bool) {
		for _, hold := range u.Holds {
			if !yield(store.Relationship{From: u.Subject, Label: hold[0], To: hold[1]}) {
				return
			}
		}
	}
}

// Note returns the note that keeps the request.
func (u *Unsettled) Note() (store.Note, error) {
	value, err := json.Marshal(u)
	return store.Note{Kind: store.NoteUnsettled, Key: u.ID, Value: string(value), About: u.Subject}, err
}

// treeKey ends each part with a byte that no name holds, so that a key's first parts are a prefix.
func treeKey(parts ...string) []byte { return []byte(strings.Join(parts, "\x00") + "\x00") }

// Usable reports why no decision may be made on the view.
func (k *Kept) Usable() error {
	switch {
	case k.imports > 0:
		return errors.New("an import is part done; wait for it, run it again, or end it with `sidecar import --abandon`")
	case k.Unloaded:
		return errors.New("the history that the policy reads is not loaded yet")
	}
	return nil
}

func (k *Kept) note(kind, key string) (any, bool) {
	if k.notes == nil {
		return nil, false
	}
	return k.notes.Get(treeKey(kind, key))
}

// Note returns the value of a note that is not an unsettled request's, or "".
func (k *Kept) Note(kind, key string) string {
	value, _ := k.note(kind, key)
	text, _ := value.(string)
	return text
}

// NoteKeys returns the keys of one kind of note, in order.
func (k *Kept) NoteKeys(kind string) []string { return lastParts(k.notes, treeKey(kind)) }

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
func (v *View) Unsettled(id string) *Unsettled {
	v.DependOn(store.Note{Kind: store.NoteUnsettled, Key: id}.Topic())
	value, _ := v.note(store.NoteUnsettled, id)
	u, _ := value.(*Unsettled)
	return u
}

// AllUnsettled returns the unsettled requests, in the order of their ids.
func (v *View) AllUnsettled() (all []*Unsettled) {
	for _, id := range v.NoteKeys(store.NoteUnsettled) {
		all = append(all, v.Unsettled(id))
	}
	return all
}

// HeldBy returns the ids of the requests that hold a history edge. It is firm if there are none.
func (k *Kept) HeldBy(e store.Relationship) []string {
	if k.UnsettledCount == 0 {
		return nil
	}
	return lastParts(k.holds, treeKey(e.From, e.Label, e.To))
}

// AddingTo returns the ids of the requests that have an entity among their Adds.
func (k *Kept) AddingTo(entity string) []string { return lastParts(k.holds, treeKey("", entity)) }

// SetNote adds, replaces or deletes a note.
func (d *Draft) SetNote(n store.Note) error {
	var value any = n.Value
	var next *Unsettled
	if n.Kind == store.NoteUnsettled && n.Value != "" {
		next = &Unsettled{ID: n.Key}
		if value = next; json.Unmarshal([]byte(n.Value), next) != nil {
			return fmt.Errorf("the store's note of request %s is malformed", n.Key)
		}
	}
	if d.notes == nil {
		d.notes, d.holds = radix.New(), radix.New()
	}
	before := d.notes.Len()
	var old any
	if n.Value == "" {
		d.notes, old, _ = d.notes.Delete(treeKey(n.Kind, n.Key))
	} else {
		d.notes, old, _ = d.notes.Insert(treeKey(n.Kind, n.Key), value)
	}
	switch d.changed = true; n.Kind {
	case store.NoteImport:
		d.imports += d.notes.Len() - before
	case store.NoteUnsettled:
		d.UnsettledCount += d.notes.Len() - before
		previous, _ := old.(*Unsettled)
		d.moveHolds(previous, next)
	}
	return nil
}

func (d *Draft) moveHolds(old, next *Unsettled) {
	holds := d.holds.Txn()
	if old != nil {
		for e := range old.Held() {
			holds.Delete(treeKey(e.From, e.Label, e.To, old.ID))
		}
		for _, entity := range old.Adds {
			holds.Delete(treeKey("", entity, old.ID))
		}
	}
	if next != nil {
		for e := range next.Held() {
			holds.Insert(treeKey(e.From, e.Label, e.To, next.ID), nil)
		}
		for _, entity := range next.Adds {
			holds.Insert(treeKey("", entity, next.ID), nil)
		}
	}
	d.holds = holds.Commit()
}

// ForgetNotes is for a draft that is about to load the store again.
func (d *Draft) ForgetNotes() { d.Kept = Kept{InMemory: d.InMemory, Unloaded: d.Unloaded} }
