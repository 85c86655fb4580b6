package peer

import (
	"slices"

	"github.com/rppm/rppm/internal/text/problem"
)

const (
	// maxRelations is the number of named paths that a policy may have.
	maxRelations = 8192
	// maxTerms bounds the work of converting. An arrow counts once for each form that it follows.
	maxTerms = 100_000
	// maxProblems is more than anyone mends in one go.
	maxProblems = 100
)

// Check refuses a model that its own system would refuse because it has no clear meaning.
// A misspelt name must not be read as an empty set, which under an exclusion would permit.
func (m *Model) Check() error {
	c := checker{Model: m}
	relations := c.index()
	if len(relations) > maxRelations {
		return relations[maxRelations].At.Problem("the model has %d relations and permissions; the limit is %d", len(relations), maxRelations)
	}
	for _, r := range relations {
		for _, form := range r.Admits {
			c.checkForm(r, form)
		}
		r.Rule.Leaves(func(leaf *Expr, _ bool) { c.checkLeaf(r, leaf) })
		if c.terms > maxTerms {
			return r.At.Problem("by %s, the model's definitions have more than %d terms, which is the limit", r, maxTerms)
		}
	}
	return c.problems.Err()
}

type checker struct {
	*Model
	terms    int
	problems problem.List
}

func (c *checker) fail(at Place, format string, args ...any) {
	if len(c.problems) < maxProblems {
		c.problems = append(c.problems, at.Problem(format, args...))
	}
}

func (c *checker) index() (relations []*Relation) {
	c.types, c.relations, c.conditions = map[string]*Type{}, map[[2]string]*Relation{}, map[string]*Condition{}
	for _, t := range c.Types {
		if c.Type(t.Name) != nil {
			c.fail(t.At, "type %.140q is defined twice", t.Name)
		}
		c.types[t.Name] = t
		for _, r := range t.Relations {
			if c.Relation(t.Name, r.Name) != nil {
				c.fail(r.At, "%.280s is defined twice", r)
			}
			c.relations[[2]string{t.Name, r.Name}], relations = r, append(relations, r)
		}
	}
	for _, condition := range c.Conditions {
		if c.Condition(condition.Name) != nil {
			c.fail(condition.At, "condition %.140q is defined twice", condition.Name)
		}
		c.conditions[condition.Name] = condition
		seen := map[string]bool{}
		for _, p := range condition.Params {
			if seen[p.Name] {
				c.fail(condition.At, "condition %.140q has the parameter %.140q twice", condition.Name, p.Name)
			}
			seen[p.Name] = true
		}
	}
	return relations
}

func (c *checker) checkForm(r *Relation, form Form) {
	switch {
	case c.Type(form.Type) == nil:
		c.fail(r.At, "%s: the model has no type %.140q", r, form.Type)
	case form.Relation != "" && c.Relation(form.Type, form.Relation) == nil:
		c.fail(r.At, "%s: type %s has no relation %.140q", r, form.Type, form.Relation)
	case form.Condition == "$expression":
		c.fail(r.At, "%s cannot be converted: with $expression each tuple brings its own CEL, and here conditions belong to the model", r)
	case form.Condition != "" && c.Condition(form.Condition) == nil:
		c.fail(r.At, "%s: the model has no condition %.140q", r, form.Condition)
	}
}

func (c *checker) checkLeaf(r *Relation, leaf *Expr) {
	c.terms++
	if c.terms > maxTerms {
		return
	}
	switch leaf.Op {
	case Direct:
		c.terms += len(r.Admits)
		if len(r.Admits) == 0 {
			c.fail(r.At, "%s takes tuples, but lists no type for them", r)
		}
	case Computed:
		if c.Relation(r.Type, leaf.Name) == nil {
			c.fail(r.At, "%s: type %s has no relation %.140q", r, r.Type, leaf.Name)
		}
	case Arrow, All:
		c.checkArrow(r, leaf)
	}
}

func (c *checker) checkArrow(r *Relation, arrow *Expr) {
	over := c.Relation(r.Type, arrow.Over)
	if over == nil {
		c.fail(r.At, "%s: type %s has no relation %.140q", r, r.Type, arrow.Over)
		return
	}
	c.terms += len(over.Admits)
	admits := func(test func(Form) bool) bool { return slices.ContainsFunc(over.Admits, test) }
	switch {
	case over.Rule.Op != Direct:
		c.fail(r.At, "%s follows %s, which must consist of tuples alone", r, over)
	case admits(func(f Form) bool { return f.Wildcard }):
		c.fail(r.At, "%s follows %s, which must not admit a wildcard", r, over)
	case c.Dialect == SpiceDB: // it allows the two below
	case admits(func(f Form) bool { return f.Relation != "" }):
		c.fail(r.At, "%s follows %s, which must not admit a userset", r, over)
	case !admits(func(f Form) bool { return c.Relation(f.Type, arrow.Name) != nil }):
		c.fail(r.At, "%s: no type that %s admits has the relation %.140q", r, over, arrow.Name)
	}
}
