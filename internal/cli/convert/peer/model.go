// Package peer holds what OpenFGA and SpiceDB have in common: a model of types and
// relations, tuples, and assertions. Their readers fill it in, and the converter reads it.
package peer

import (
	"fmt"

	"github.com/rppm/rppm/internal/text/problem"
)

// A Place is where something stands in the user's files.
type Place struct {
	File string
	Line int
}

// Problem describes a fault at this place.
func (p Place) Problem(format string, args ...any) problem.Problem {
	return problem.Problem{File: p.File, Line: p.Line, Message: fmt.Sprintf(format, args...)}
}

// A Dialect is the name of a peer.
type Dialect string

// The peers.
const (
	OpenFGA Dialect = "OpenFGA"
	SpiceDB Dialect = "SpiceDB"
)

// A Model is an OpenFGA model or a SpiceDB schema. Check must pass before anything is looked up in it.
type Model struct {
	Dialect    Dialect
	Types      []*Type
	Conditions []*Condition

	types      map[string]*Type
	relations  map[[2]string]*Relation
	conditions map[string]*Condition
}

// A Type is an OpenFGA type or a SpiceDB definition.
type Type struct {
	Name      string
	Relations []*Relation
	At        Place
}

// A Relation is a relation or a permission.
type Relation struct {
	Type, Name string
	// Admits lists the forms that its tuples may take. It is empty unless Rule holds a Direct.
	Admits []Form
	Rule   *Expr
	// Source is the definition as it was written, with the comment above it.
	Source string
	At     Place
}

func (r *Relation) String() string { return r.Type + "#" + r.Name }

// A Form is one kind of subject, such as user, user:* or "group#member with on_call".
type Form struct {
	Type, Relation string
	Wildcard       bool
	Condition      string
	Expires        bool
}

func (f Form) String() string {
	text := f.Type
	if f.Wildcard {
		text += ":*"
	}
	if f.Relation != "" {
		text += "#" + f.Relation
	}
	switch {
	case f.Condition != "" && f.Expires:
		text += " with " + f.Condition + " and expiration"
	case f.Condition != "":
		text += " with " + f.Condition
	case f.Expires:
		text += " with expiration"
	}
	return text
}

// An Op says which subjects an Expr stands for, given an object.
type Op int

// The operations.
const (
	Nobody       Op = iota
	Self            // the object itself
	Direct          // those of the relation's own tuples
	Computed        // those of the object's relation Name
	Arrow           // those who have Name on any entity that the object's relation Over lists
	All             // those who have Name on each of these entities, if there are some
	Union           // those of any of Parts
	Intersection    // those of all of Parts
	Exclusion       // those of the first of Parts and of no other
)

// An Expr is a relation's rule, or a part of it.
type Expr struct {
	Op         Op
	Name, Over string
	Parts      []*Expr
}

// Leaves visits each part that has no parts. Excluded tells whether it stands, at any depth, on the right of an exclusion.
func (e *Expr) Leaves(visit func(leaf *Expr, excluded bool)) { e.leaves(visit, false) }

func (e *Expr) leaves(visit func(*Expr, bool), excluded bool) {
	if len(e.Parts) == 0 {
		visit(e, excluded)
	}
	for i, part := range e.Parts {
		part.leaves(visit, excluded || e.Op == Exclusion && i > 0)
	}
}

// A Condition is an OpenFGA condition or a SpiceDB caveat.
type Condition struct {
	Name   string
	Params []Param
	CEL    string
	At     Place
}

// A Param has a type such as int or list<string>.
type Param struct{ Name, Type string }

// Type returns nil for a name that the model lacks, as Relation and Condition do.
func (m *Model) Type(name string) *Type { return m.types[name] }

// Relation finds a relation or a permission of a type.
func (m *Model) Relation(typ, name string) *Relation { return m.relations[[2]string{typ, name}] }

// Condition finds a condition.
func (m *Model) Condition(name string) *Condition { return m.conditions[name] }
