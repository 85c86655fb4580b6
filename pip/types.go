package pip

import (
	"errors"
	"time"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/schema/condition"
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
// or "user <-> user" for a symmetric label. "user:* -> doc" admits a wildcard.
type Model struct {
	Types  []string            `yaml:"types"`
	Labels map[string][]string `yaml:"labels"`
	// Conditions are those that pairs name, as in "user -> doc with in-office".
	Conditions map[string]Condition `yaml:"conditions"`
}

// A Condition is a CEL expression over parameters. A relationship that names it holds only when it is true.
type Condition struct {
	// Params gives the type of each parameter, such as "int" or "list<string>".
	Params map[string]string `yaml:"params"`
	CEL    string            `yaml:"cel"`
}

// Compile checks the model.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (m Model) Compile() (*schema.Model, error) {
	conditions := map[string]condition.Spec{}
	for name, c := range m.Conditions {
		conditions[name] = condition.Spec(c)
	}
	return schema.CompileWith(m.Types, m.Labels, conditions)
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
