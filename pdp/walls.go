package pdp

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// The values of ChineseWall.Blocked.
const (
	blockedRecorded = "recorded"
	blockedDerived  = "derived"
)

type wall struct {
	name                string // as in Decision.DecidedBy
	owner, class        *walk.Program
	interested, blocked graph.Key
	covers              []string
	derived             bool
}

func (c *compiler) wall(field, name string, spec ChineseWall) *wall {
	w := &wall{
		name: name, owner: c.program(field+".owner", spec.Owner), class: c.program(field+".class", spec.Class),
		interested: c.read(field, schema.HistoryLabel(schema.Interested, spec.Name)),
		blocked:    c.read(field, schema.HistoryLabel(schema.Blocked, spec.Name)),
		derived:    c.oneOf(field+".blocked", cmp.Or(spec.Blocked, blockedRecorded), blockedRecorded, blockedDerived) == blockedDerived,
	}
	if spec.Covers != nil {
		w.covers = slices.Clone(*spec.Covers)
	}
	for i, typ := range w.covers {
		c.problems.Add(fmt.Sprintf("%s.covers[%d]", field, i), c.model.CheckType(typ))
	}
	return w
}

// derivedFault refuses a label in a path that would silently miss the edges that a derived wall does not record.
func (c *compiler) derivedFault(label string) string {
	for _, w := range c.spec.ChineseWalls {
		if w.Blocked == blockedDerived && schema.LabelMatches(label, schema.HistoryLabel(schema.Blocked, w.Name)) {
			return fmt.Sprintf("wall %q has blocked: derived and records no blocked edges, so a path cannot read %s; read interested(%s), or record them", w.Name, label, w.Name)
		}
	}
	return ""
}

// A wallCheck applies one wall to one subject.
type wallCheck struct {
	*wall
	matcher
	view *graph.View
	// needed are the edges that a permit would have to record.
	needed []store.Relationship
}

// checkWall sets the breach, or adds to the interests.
func (v *evaluation) checkWall(w *wall) error {
	c := wallCheck{wall: w, matcher: v.matcher, view: v.view, needed: v.interests}
	owners, err := c.Reach(w.owner, walk.Forward, c.object)
	if err != nil {
		return err
	}
	if len(owners) > 0 {
		v.behind = cmp.Or(v.behind, w)
	} else if typ := schema.TypeOf(v.request.Object); slices.Contains(w.covers, typ) {
		v.breach = &breach{constraint: w.name, reason: fmt.Sprintf("the wall covers every %s, and %s has no owner", typ, v.request.Object)}
	}
	for i := 0; i < len(owners) && v.breach == nil && err == nil; i++ {
		v.breach, err = c.check(owners[i])
	}
	v.interests = c.needed
	return err
}

func (c *wallCheck) check(owner graph.Node) (*breach, error) {
	if c.has(c.blocked, owner) {
		return &breach{constraint: c.name, history: c.edge(c.blocked, owner)}, nil
	}
	c.need(c.interested, owner)
	classes, err := c.Reach(c.class, walk.Forward, owner)
	if err != nil || len(classes) == 0 {
		return nil, err
	}
	if c.derived {
		return c.checkInterests(owner, classes)
	}
	members, err := c.Reach(c.class, walk.Backward, classes...)
	for _, member := range members {
		if member == owner {
			continue
		}
		// The competitor may have joined the class after the interest was declared, leaving no blocked edge.
		if c.has(c.interested, member) {
			return c.conflict(member, owner), nil
		}
		c.need(c.blocked, member)
	}
	return nil, err
}

// checkInterests starts from the subject's interests, so its cost does not grow with the class.
func (c *wallCheck) checkInterests(owner graph.Node, classes []graph.Node) (*breach, error) {
	var interests []graph.Node
	for _, run := range c.view.AppendRuns(nil, c.subject, c.interested) {
		for _, half := range run {
			if half.Far() != owner {
				interests = append(interests, half.Far())
			}
		}
	}
	// One search settles the usual case. After a conflict, halving finds an interest to name.
	for sure := false; len(interests) > 0; sure = true {
		tried := interests
		if sure {
			tried = interests[:(len(interests)+1)/2]
		}
		theirs, err := c.Reach(c.class, walk.Forward, tried...)
		conflicts := slices.ContainsFunc(theirs, func(class graph.Node) bool {
			_, shared := slices.BinarySearch(classes, class)
			return shared
		})
		switch {
		case err != nil:
			return nil, err
		case !conflicts:
			interests = interests[len(tried):]
		case len(tried) == 1:
			return c.conflict(tried[0], owner), nil
		default:
			interests = tried
		}
	}
	return nil, nil
}

func (c *wallCheck) conflict(interest, owner graph.Node) *breach {
	edge := c.edge(c.interested, interest)
	return &breach{c.name, edge, fmt.Sprintf("%s has an interest in %s, which competes with %s", edge.From, edge.To, c.Name(owner))}
}

func (c *wallCheck) edge(key graph.Key, to graph.Node) store.Relationship {
	return store.Relationship{From: c.Name(c.subject), Label: c.view.Labels.Name(key), To: c.Name(to)}
}

func (c *wallCheck) has(key graph.Key, to graph.Node) bool {
	return c.view.HolderBits(c.subject, key, to) != 0
}

func (c *wallCheck) need(key graph.Key, to graph.Node) {
	// A permit that rests on an edge which another may yet withdraw has to say so.
	if !c.has(key, to) || c.view.UnsettledCount > 0 && len(c.view.HeldBy(c.edge(key, to))) > 0 {
		c.needed = append(c.needed, c.edge(key, to))
	}
}
