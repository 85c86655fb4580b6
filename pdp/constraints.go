package pdp

import (
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

type duty struct {
	name    string // as in Decision.DecidedBy
	object  objectPattern
	actions []string
	allowed []graph.Key // for each action
}

type wall struct {
	name                string // as in Decision.DecidedBy
	owner, class        *walk.Program
	interested, blocked graph.Key
}

// A breach is why a constraint denies.
type breach struct {
	constraint string
	history    store.Edge
	// competitor is the owner that the interest in history competes with, if that is the reason.
	competitor string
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
		c.walls = append(c.walls, &wall{
			name: full, owner: c.program(field+".owner", spec.Owner), class: c.program(field+".class", spec.Class),
			interested: c.read(field, schema.HistoryLabel(schema.Interested, spec.Name)),
			blocked:    c.read(field, schema.HistoryLabel(schema.Blocked, spec.Name)),
		})
	}
}

func (d *duty) check(v *graph.View, r *Request) *breach {
	if !d.object.fits(r.Object) {
		return nil
	}
	subject, subjectKnown := v.Node(r.Subject)
	object, objectKnown := v.Node(r.Object)
	for i, action := range d.actions {
		if subjectKnown && objectKnown && action != r.Action && v.Source(subject, d.allowed[i], object) != 0 {
			return &breach{constraint: d.name, history: store.Edge{From: r.Subject, Label: v.Labels.Name(d.allowed[i]), To: r.Object}}
		}
	}
	return nil
}

// check returns a breach, or else the interest edges that a permit would add.
func (w *wall) check(v *graph.View, m *matcher) (*breach, []store.Edge, error) {
	edge := func(key graph.Key, to graph.Node) store.Edge {
		return store.Edge{From: m.Name(m.subject), Label: v.Labels.Name(key), To: m.Name(to)}
	}
	has := func(key graph.Key, to graph.Node) bool { return v.Source(m.subject, key, to) != 0 }

	owners, err := m.Reach(w.owner, walk.Forward, m.object)
	if err != nil {
		return nil, nil, err
	}
	var missing []store.Edge
	for _, owner := range owners {
		if has(w.blocked, owner) {
			return &breach{constraint: w.name, history: edge(w.blocked, owner)}, nil, nil
		}
		if !has(w.interested, owner) {
			missing = append(missing, edge(w.interested, owner))
		}
		competitors, err := w.competitors(m, owner)
		if err != nil {
			return nil, nil, err
		}
		for _, competitor := range competitors {
			// The competitor may have joined the class after the interest was declared, leaving no blocked edge.
			if has(w.interested, competitor) {
				return &breach{w.name, edge(w.interested, competitor), m.Name(owner)}, nil, nil
			}
			if !has(w.blocked, competitor) {
				missing = append(missing, edge(w.blocked, competitor))
			}
		}
	}
	return nil, missing, nil
}

func (w *wall) competitors(m *matcher, owner graph.Node) ([]graph.Node, error) {
	classes, err := m.Reach(w.class, walk.Forward, owner)
	if err != nil {
		return nil, err
	}
	members, err := m.Reach(w.class, walk.Backward, classes...)
	return slices.DeleteFunc(members, func(n graph.Node) bool { return n == owner }), err
}
