package pip

import (
	"errors"
	"time"
)

var (
	// ErrInvalid marks an entity, action, relationship or filter that is badly
	// spelt or does not fit the model. Trying again will not help.
	ErrInvalid = errors.New("invalid input")

	// ErrHeldByFile marks an attempt to remove a relationship that a file holds.
	ErrHeldByFile = errors.New("a file holds this relationship")
)

// A Model is the paper's system model: the types of entity, and for each
// relationship label the pairs of types that it may join, written "user -> role",
// or "user <-> user" for a symmetric label.
type Model struct {
	Types  []string            `yaml:"types"`
	Labels map[string][]string `yaml:"labels"`
}

// A Relationship is a labelled edge between two entities, each written "type:id".
type Relationship struct {
	From  string `json:"from"`
	Label string `json:"label"`
	To    string `json:"to"`
}

// String returns the three parts, with spaces between them.
func (r Relationship) String() string {
	return r.From + " " + r.Label + " " + r.To
}

// A HistoryEdge records a decision. Its label is spelt as in a path condition:
// allowed(read), denied(read), interested(clients) or blocked(clients).
type HistoryEdge struct {
	Relationship
	At time.Time `json:"at,omitzero"` // when the edge first appeared
}

// A Filter selects the edges that equal it in each field that is not empty.
// For history, Label may be a wildcard such as allowed(*).
type Filter struct {
	From, Label, To string
}
