package store

import (
	"cmp"
	"context"
	"slices"
	"time"
)

// A Batch is one commit. Its parts apply in the order of the fields, and each is idempotent.
type Batch struct {
	// Basis is what was read to work out the batch. Only a Shared store needs it.
	Basis Basis

	Remove []Relationship
	// Add replaces the terms of a relationship that is already there. It holds each edge once.
	Add []Edge
	// Record adds history. An edge that is already there keeps the earlier time.
	Record []Record
	// Erase deletes history.
	Erase []Relationship
	// Prune deletes history that is old, and that no note of kind NoteRead covers.
	Prune *Prune
	// Cancel tells every process to drop the selected history from its backlog.
	Cancel []Filter
	// Notes holds each kind and key once.
	Notes []Note
	// Awaits are the entities of which the requests that it notes would add relationships. It is not stored.
	Awaits []string
	// Changes join the trail, but for those whose ID is in it.
	Changes []Change
	// DropChanges deletes the trail up to and including this revision.
	DropChanges uint64
}

// Empty reports whether committing the batch would change nothing.
func (b *Batch) Empty() bool {
	items := len(b.Remove) + len(b.Add) + len(b.Record) + len(b.Erase) + len(b.Cancel) + len(b.Notes) + len(b.Changes)
	return items == 0 && b.Prune == nil && b.DropChanges == 0
}

// HasNote reports whether the batch writes or deletes a note of some kind.
func (b *Batch) HasNote(kind string) bool {
	return slices.ContainsFunc(b.Notes, func(n Note) bool { return n.Kind == kind })
}

// A Prune takes those of Edges that first appeared before a time.
type Prune struct {
	Edges  []Relationship
	Before time.Time
}

// A Note is a small fact that every process keeps in memory.
type Note struct {
	Kind, Key string
	// Value is JSON on one line. In a batch, an empty one deletes the note.
	Value string
	// About is an entity whose Reservations the note bears on, or is empty. It is not stored.
	About string
}

// The kinds of note.
const (
	// NoteRead has a history label, or a wildcard, for its key: some policy has read it.
	NoteRead = "read"
	// NoteImport stands while an import is part done. Its key is the export's digest, and its value an ImportProgress.
	NoteImport = "import"
	// NoteUnsettled is a request that waits for its backend's answer. Its key is the decision's id.
	NoteUnsettled = "unsettled"
	// NoteTrail is a fact about the trail, such as how far it was dropped.
	NoteTrail = "trail"
)

// ImportProgress says how many of an import's parts the store holds, from the first on.
type ImportProgress struct {
	Parts int `json:"parts"`
}

// A Change is one line of the trail.
type Change struct {
	// Place is set by the store.
	Place
	// ID is drawn at random. It stays the same through an export and an import.
	ID uint64
	At time.Time
	Op string
	// Edge is the filter, for an erasure.
	Edge
	// By says who made the change. It holds no control character.
	By string
}

// The values of Change.Op.
const (
	OpAdd    = "add"
	OpRemove = "remove"
	OpErase  = "erase"
)

// A Place in the trail is a commit, and an index into its Changes.
type Place struct {
	Revision uint64
	Index    int
}

// Compare orders places as the trail does.
func (p Place) Compare(other Place) int {
	return cmp.Or(cmp.Compare(p.Revision, other.Revision), cmp.Compare(p.Index, other.Index))
}

type authorKey struct{}

// WithAuthor names who makes the changes that are written under a context.
func WithAuthor(ctx context.Context, by string) context.Context {
	return context.WithValue(ctx, authorKey{}, by)
}

// Author undoes WithAuthor. It is empty if nobody was named.
func Author(ctx context.Context) string {
	by, _ := ctx.Value(authorKey{}).(string)
	return by
}
