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

	// ErrPrecondition marks a [Change] that expected a relationship which is not there, or found one that it did not expect.
	ErrPrecondition = errors.New("nothing was written")
)

// A Model is the paper's system model: the types of entity, and for each
// relationship label the pairs of types that it may join, as in "user -> role".
type Model struct {
	// The names of the types.
	Types []string `yaml:"types" setting:"required"`
	// For each label, its pairs of types: `a -> b`, or `a <-> b` if it is symmetric.
	// `a:* -> b` admits a wildcard, and `a -> b with NAME` a condition.
	Labels map[string][]string `yaml:"labels"`
	// The conditions that a relationship may carry, by name.
	Conditions map[string]Condition `yaml:"conditions"`
}

// A Condition is a CEL expression over parameters. A relationship that names it is in force only when it is true.
type Condition struct {
	// The type of each parameter, such as `int`, `timestamp` or `list<string>`.
	Params map[string]string `yaml:"params"`
	// A CEL expression over the parameters. The relationship is in force when it is true.
	CEL string `yaml:"cel" setting:"required"`
}

// Compile checks the model, as [Open] and [LoadFiles] do. Its first result has an internal type, which may change.
func (m Model) Compile() (*schema.Model, error) {
	conditions := map[string]condition.Spec{}
	for name, c := range m.Conditions {
		conditions[name] = condition.Spec(c)
	}
	return schema.CompileWith(m.Types, m.Labels, conditions)
}

// A Relationship joins two entities, each written "type:id", under a label.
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
