package graph

import (
	"errors"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/store"
)

var (
	// ErrSettled means that no unsettled request has that id, or that it has ended meanwhile.
	ErrSettled = errors.New("no unsettled request has this decision id")

	// ErrConflict means that a settlement cannot be made as things stand. Nothing was written.
	ErrConflict = errors.New("conflict")

	// ErrForgotten comes with ErrConflict, after the name of an entity that the effects would add to.
	ErrForgotten = errors.New("was forgotten after the request was permitted, so its id may now be another's")
)

// Effects are what the success of a request writes, in the order of the fields.
type Effects struct {
	// Forget lists entities whose stored relationships go.
	Forget []string `json:"forget,omitempty"`
	// Remove leaves an end empty to match any entity.
	Remove []Pattern `json:"remove,omitempty"`
	Add    []Added   `json:"add,omitempty"`
	// Succeeded is history.
	Succeeded []Pattern `json:"succeeded,omitempty"`
}

// AddsTo returns the ends of the relationships in Add, each once.
func (e *Effects) AddsTo() (entities []string) {
	for _, a := range e.Add {
		entities = append(entities, a.From, a.To)
	}
	slices.Sort(entities)
	return slices.Compact(entities)
}

// A Pattern is an edge, in the form that a note keeps.
type Pattern struct {
	From  string `json:"from,omitempty"`
	Label string `json:"label"`
	To    string `json:"to,omitempty"`
}

// Added is a relationship to store. If the store has it live, the terms that are not given stay.
type Added struct {
	Pattern
	Expires time.Time `json:"expires,omitzero"`
	// Lifetime, if set, makes it expire that long after it is written.
	Lifetime  time.Duration `json:"expires_in_ns,omitempty"`
	Condition string        `json:"condition,omitempty"`
	Params    string        `json:"params,omitempty"`
}

// Edge returns the pattern's three parts.
func (p Pattern) Edge() store.Relationship { return store.Relationship(p) }

// A Settlement is one write: it applies effects, and ends the note of an unsettled request.
type Settlement struct {
	// ID names the note. It is empty for a request that the sidecar answers itself and that adds nothing, which has none.
	ID string
	// Withdraw takes back the history that rests on that request alone.
	Withdraw bool
	Effects

	// Thorough makes it an ErrConflict if a file or a table still holds an edge that Remove selects.
	Thorough bool
	// Late makes it an ErrConflict if the effects' entities have changed since the note was made.
	Late bool
}
