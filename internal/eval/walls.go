package eval

import (
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// A Wall is a Chinese Wall. Objects have owners, and owners that share a class compete. A permit gives
// the subject an interest in the object's owners, and from then on it is denied their competitors' objects.
type Wall struct {
	Name string // as in Decision.DecidedBy
	// Owner leads from an object to its owners, and Class from an owner to its classes.
	Owner, Class *walk.Program
	// Interested and Blocked are the keys of the wall's history, which leads from a subject to an owner.
	Interested, Blocked graph.Key
	// Covers lists the types whose objects must have an owner.
	Covers []string
	// Derived means that a permit records no blocked edges.
	Derived bool
}

// checkWall returns a breach, or adds to WallEdges what a permit must record.
func (v *Evaluation) checkWall(wall *Wall) (*Breach, error) {
	owners, err := v.Matcher.Reach(wall.Owner, walk.Forward, v.Matcher.Object)
	if err != nil {
		return nil, err
	}
	if len(owners) == 0 {
		return v.checkOwnerless(wall), nil
	}
	if v.Wall == nil {
		v.Wall = wall
	}
	for _, owner := range owners {
		breach, err := v.checkOwner(wall, owner)
		if breach != nil || err != nil {
			return breach, err
		}
	}
	return nil, nil
}

// checkOwnerless denies an object that should have an owner. Any other without one is outside the wall.
func (v *Evaluation) checkOwnerless(wall *Wall) *Breach {
	typ := schema.TypeOf(v.Request.Object)
	if !slices.Contains(wall.Covers, typ) {
		return nil
	}
	return &Breach{Constraint: wall.Name, Reason: fmt.Sprintf("the wall covers every %s, and %s has no owner", typ, v.Request.Object)}
}

func (v *Evaluation) checkOwner(wall *Wall, owner graph.Node) (*Breach, error) {
	// This counts under a derived wall too, which may once have been a recorded one.
	if v.hasHistory(wall.Blocked, owner) {
		return &Breach{Constraint: wall.Name, History: v.historyEdge(wall.Blocked, owner)}, nil
	}
	v.addWallEdge(wall.Interested, owner)
	classes, err := v.Matcher.Reach(wall.Class, walk.Forward, owner)
	if err != nil {
		return nil, err
	}
	if len(classes) == 0 {
		return nil, nil // the owner competes with nobody
	}
	if wall.Derived {
		return v.checkInterests(wall, owner, classes)
	}
	return v.blockCompetitors(wall, owner, classes)
}

// blockCompetitors goes through the other members of the owner's classes.
func (v *Evaluation) blockCompetitors(wall *Wall, owner graph.Node, classes []graph.Node) (*Breach, error) {
	members, err := v.Matcher.Reach(wall.Class, walk.Backward, classes...)
	if err != nil {
		return nil, err
	}
	for _, member := range members {
		if member == owner {
			continue
		}
		// The two may have come to compete after the subject took this interest, so that no blocked edge was recorded.
		if v.hasHistory(wall.Interested, member) {
			return v.conflictOfInterest(wall, member, owner), nil
		}
		v.addWallEdge(wall.Blocked, member)
	}
	return nil, nil
}

// checkInterests goes through the subject's other interests, so its cost does not grow with the classes.
func (v *Evaluation) checkInterests(wall *Wall, owner graph.Node, classes []graph.Node) (*Breach, error) {
	interests := slices.DeleteFunc(v.HistoryEnds(wall.Interested), func(n graph.Node) bool { return n == owner })

	// One search from all of them settles the usual case, in which none competes.
	// If one does, halving finds it, so that the breach can name it.
	tried := interests
	for len(interests) > 0 {
		theirClasses, err := v.Matcher.Reach(wall.Class, walk.Forward, tried...)
		if err != nil {
			return nil, err
		}
		switch {
		case !overlap(theirClasses, classes):
			interests = interests[len(tried):]
		case len(tried) == 1:
			return v.conflictOfInterest(wall, tried[0], owner), nil
		default:
			interests = tried
		}
		tried = interests[:(len(interests)+1)/2]
	}
	return nil, nil
}

func overlap(nodes, sorted []graph.Node) bool {
	return slices.ContainsFunc(nodes, func(n graph.Node) bool {
		_, found := slices.BinarySearch(sorted, n)
		return found
	})
}

func (v *Evaluation) conflictOfInterest(wall *Wall, interest, owner graph.Node) *Breach {
	edge := v.historyEdge(wall.Interested, interest)
	reason := fmt.Sprintf("%s has an interest in %s, which competes with %s", edge.From, edge.To, v.Matcher.Name(owner))
	return &Breach{Constraint: wall.Name, History: edge, Reason: reason}
}

// addWallEdge has a permit record an edge from the subject, unless it is there for good. An edge that is only
// reserved is recorded again: this permit rests on it too, so it must outlast a withdrawal of the other.
func (v *Evaluation) addWallEdge(key graph.Key, to graph.Node) {
	if !v.hasHistory(key, to) || v.isReserved(key, to) {
		v.WallEdges = append(v.WallEdges, v.historyEdge(key, to))
	}
}

// HistoryEnds returns the entities to which the subject has an edge with this key.
func (v *Evaluation) HistoryEnds(key graph.Key) (ends []graph.Node) {
	for _, run := range v.View.AppendRuns(nil, v.Matcher.Subject, key) {
		for _, half := range run {
			ends = append(ends, half.Far())
		}
	}
	return ends
}

func (v *Evaluation) hasHistory(key graph.Key, to graph.Node) bool {
	return v.View.HolderBits(v.Matcher.Subject, key, to) != 0
}

func (v *Evaluation) isReserved(key graph.Key, to graph.Node) bool {
	return v.View.UnsettledCount > 0 && len(v.View.ReservedBy(v.historyEdge(key, to))) > 0
}

func (v *Evaluation) historyEdge(key graph.Key, to graph.Node) store.Relationship {
	return store.Relationship{From: v.Request.Subject, Label: v.View.Labels.Name(key), To: v.Matcher.Name(to)}
}
