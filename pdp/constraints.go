package pdp

import (
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

type duty struct {
	name    string // as in Decision.DecidedBy
	object  objectPattern
	actions []string
	allowed []graph.Key // for each action
}

// A breach is why a constraint denies.
type breach struct {
	constraint string
	history    store.Relationship // zero if history is not the reason
	reason     string             // empty if the edge says it all
}

func (c *compiler) compileConstraints() {
	taken := map[string]bool{}
	name := func(section string, index int, name string) (field, full string) {
		field, full = fmt.Sprintf("policy.%s[%d]", section, index), section+":"+name
		c.problems.Add(field+".name", schema.CheckName(name))
		if taken[full] {
			c.problems.Addf(field+".name", "another constraint in %s is named %q", section, name)
		}
		taken[full] = true
		return field, full
	}
	for i, spec := range c.spec.SeparationOfDuty {
		field, full := name("separation_of_duty", i, spec.Name)
		d := &duty{name: full, object: c.objectPattern(field+".object", spec.Object), actions: slices.Clone(spec.Actions)}
		for j, action := range spec.Actions {
			c.action(fmt.Sprintf("%s.actions[%d]", field, j), action)
			d.allowed = append(d.allowed, c.read(field, schema.HistoryLabel(schema.Allowed, action)))
		}
		if len(slices.Compact(slices.Sorted(slices.Values(spec.Actions)))) < 2 {
			c.problems.Addf(field+".actions", "separation of duty needs at least two different actions")
		}
		c.duties = append(c.duties, d)
	}
	for i, spec := range c.spec.ChineseWalls {
		field, full := name("chinese_walls", i, spec.Name)
		c.walls = append(c.walls, c.wall(field, full, spec))
	}
}

func (d *duty) check(v *graph.View, r *Request) *breach {
	if !d.object.fits(r.Object) {
		return nil
	}
	subject, subjectKnown := v.Node(r.Subject)
	object, objectKnown := v.Node(r.Object)
	for i, action := range d.actions {
		if subjectKnown && objectKnown && action != r.Action && v.HolderBits(subject, d.allowed[i], object) != 0 {
			return &breach{constraint: d.name, history: store.Relationship{From: r.Subject, Label: v.Labels.Name(d.allowed[i]), To: r.Object}}
		}
	}
	return nil
}
