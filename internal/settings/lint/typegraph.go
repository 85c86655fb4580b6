package lint

import (
	"maps"
	"math/big"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/pathcond"
	"github.com/rppm/rppm/internal/schema"
)

// A typeGraph runs paths over the permissible relationship graph. A path that
// cannot be satisfied here cannot be in any system graph.
type typeGraph struct {
	model *schema.Model
	paths map[string]string
	named map[string]relation
	// A recursive path is worked out in rounds, each starting from what the last found.
	done          map[string]bool // in this round; false while under way
	looped, grown bool
}

// A typeSet has a bit for each type. A relation has, for each type, the set that it leads to.
type (
	typeSet  = *big.Int
	relation []typeSet
)

func newTypeGraph(model *schema.Model, paths map[string]string) *typeGraph {
	g := &typeGraph{model: model, paths: paths, named: map[string]relation{}}
	for again := true; again; again = g.looped && g.grown {
		g.done, g.grown = map[string]bool{}, false
		for _, name := range slices.Sorted(maps.Keys(paths)) {
			g.ofName(name)
		}
	}
	return g
}

func (g *typeGraph) index(typ string) int { return slices.Index(g.model.Types, typ) }

func (g *typeGraph) only(i int) typeSet { return new(big.Int).SetBit(new(big.Int), i, 1) }

func (g *typeGraph) everyType() typeSet {
	return new(big.Int).Sub(g.only(len(g.model.Types)), big.NewInt(1))
}

// typesOf returns what the from or to of a condition can be.
func (g *typeGraph) typesOf(end string) typeSet {
	if strings.Contains(end, ":") {
		return g.only(g.index(schema.TypeOf(end)))
	}
	return g.everyType()
}

func (g *typeGraph) spell(set typeSet) string {
	var names []string
	for i, typ := range g.model.Types {
		if set.Bit(i) == 1 {
			names = append(names, typ)
		}
	}
	return strings.Join(names, " or ")
}

func (g *typeGraph) build(row func(i int) typeSet) relation {
	r := make(relation, len(g.model.Types))
	for i := range r {
		r[i] = row(i)
	}
	return r
}

func (g *typeGraph) nothing() relation { return g.build(func(int) typeSet { return new(big.Int) }) }

func (g *typeGraph) union(a, b relation) relation {
	return g.build(func(i int) typeSet { return new(big.Int).Or(a[i], b[i]) })
}

func (g *typeGraph) intersection(a, b relation) relation {
	return g.build(func(i int) typeSet { return new(big.Int).And(a[i], b[i]) })
}

func (r relation) empty() bool {
	return !slices.ContainsFunc(r, func(row typeSet) bool { return row.Sign() != 0 })
}

// from returns where the relation leads from any of the types.
func (r relation) from(types typeSet) typeSet {
	reached := new(big.Int)
	for i := range types.BitLen() {
		if types.Bit(i) == 1 {
			reached.Or(reached, r[i])
		}
	}
	return reached
}

func (g *typeGraph) reverse(r relation) relation {
	reversed := g.nothing()
	for i, row := range r {
		for j := range row.BitLen() {
			reversed[j].SetBit(reversed[j], i, row.Bit(j))
		}
	}
	return reversed
}

// closure is Warshall's algorithm.
func (g *typeGraph) closure(r relation) relation {
	r = g.union(r, r)
	for via := range r {
		for _, row := range r {
			if row.Bit(via) == 1 {
				row.Or(row, r[via])
			}
		}
	}
	return r
}

func (g *typeGraph) of(e *pathcond.Expr) relation {
	switch e.Op {
	case pathcond.Self:
		return g.build(g.only)
	case pathcond.History:
		return g.build(func(int) typeSet { return g.everyType() })
	case pathcond.Name:
		return g.ofName(e.Text)
	case pathcond.Reverse:
		return g.reverse(g.of(e.Parts[0]))
	case pathcond.Plus:
		return g.closure(g.of(e.Parts[0]))
	case pathcond.Star:
		return g.union(g.build(g.only), g.closure(g.of(e.Parts[0])))
	case pathcond.Except, pathcond.All:
		return g.of(e.Parts[0])
	case pathcond.Optional:
		return g.union(g.build(g.only), g.of(e.Parts[0]))
	default:
		whole := g.of(e.Parts[0])
		for _, part := range e.Parts[1:] {
			if next := g.of(part); e.Op == pathcond.Choice {
				whole = g.union(whole, next)
			} else if e.Op == pathcond.Both {
				whole = g.intersection(whole, next)
			} else {
				whole = g.build(func(i int) typeSet { return next.from(whole[i]) })
			}
		}
		return whole
	}
}

func (g *typeGraph) ofName(name string) relation {
	if done, begun := g.done[name]; begun {
		g.looped = g.looped || !done
		return g.named[name]
	}
	g.done[name] = false
	if g.named[name] == nil {
		g.named[name] = g.nothing()
	}
	r := g.nothing()
	if e, err := pathcond.Parse(g.paths[name]); err == nil {
		r = g.of(e)
	}
	label := g.model.Labels[name]
	for _, pair := range label.Pairs {
		row := r[g.index(pair.From)]
		row.SetBit(row, g.index(pair.To), 1)
	}
	if label.Symmetric {
		r = g.union(r, g.reverse(r))
	}
	g.grown = g.grown || !slices.EqualFunc(r, g.named[name], func(a, b typeSet) bool { return a.Cmp(b) == 0 })
	g.named[name], g.done[name] = r, true
	return r
}
