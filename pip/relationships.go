package pip

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// spellings returns the relationships that mean r: two if its label is symmetric.
func (t *transaction) spellings(r Relationship) []store.Relationship {
	if t.Setup.Model.Labels[r.Label].Symmetric {
		return []store.Relationship{store.Relationship(r), {From: r.To, Label: r.Label, To: r.From}}
	}
	return []store.Relationship{store.Relationship(r)}
}

// Relationships returns the first limit of the selected relationships that follow
// after, ordered by From, Label and To. Pass the zero Relationship for the first page,
// and then the last of each page. Each is as it was written, and those that the model
// no longer admits are among them. Those that have expired are not.
func (g *Graph) Relationships(filter Filter, after Relationship, limit int) ([]Relationship, error) {
	page, err := g.list(filter, after, limit)
	var relationships []Relationship
	for _, r := range page {
		relationships = append(relationships, Relationship(r.Relationship))
	}
	return relationships, err
}

// Edges is Relationships with their terms. Where the store, files or tables
// hold one on different terms, it gives those that ask the least and last the longest.
func (g *Graph) Edges(filter Filter, after Relationship, limit int) ([]Edge, error) {
	page, err := g.list(filter, after, limit)
	edges := make([]Edge, len(page))
	for i := 0; i < len(page) && err == nil; i++ {
		edges[i], err = unpack(page[i].Edge)
		edges[i].ExpiryUnknown = page[i].unknown
	}
	return edges, err
}

type listedCopy struct {
	store.Edge
	unknown bool // its expiry cannot be read
}

func (g *Graph) list(filter Filter, after Relationship, limit int) ([]listedCopy, error) {
	if err := filter.check(schema.CheckName); err != nil {
		return nil, err
	}
	view, err := g.trustedView()
	if err != nil || limit <= 0 {
		return nil, err
	}
	var page []listedCopy
	var copies []graph.Copy
	last, now := "", view.Clock.Now() // last is the highest From of the best page so far, once there is a whole one
	trim := func() {
		slices.SortFunc(page, func(a, b listedCopy) int {
			return cmp.Or(compare(Relationship(a.Relationship), Relationship(b.Relationship)), widestFirst(a.Terms, b.Terms))
		})
		page = slices.CompactFunc(page, func(a, b listedCopy) bool { return a.Relationship == b.Relationship })
		if len(page) >= limit {
			page, last = page[:limit], page[limit-1].From
		}
	}
	for e := range candidates(view, store.Filter(filter)) {
		if from := view.Name(e.From); e.Key.IsHistory() || from < after.From || last != "" && from > last {
			continue
		}
		spelt := view.Spell(e)
		if !store.Filter(filter).Matches(spelt) || compare(Relationship(spelt), after) <= 0 {
			continue
		}
		copies = view.AppendCopies(copies[:0], e)
		isCertain := func(c graph.Copy) bool { return !c.Unknown && !c.Expired(now) }
		for _, c := range copies {
			// A copy whose expiry cannot be read may not be in force, so any other comes before it.
			if !c.Expired(now) && (!c.Unknown || !slices.ContainsFunc(copies, isCertain)) {
				page = append(page, listedCopy{store.Edge{Relationship: spelt, Terms: c.Terms}, c.Unknown})
			}
		}
		if len(page)/2 >= limit {
			trim()
		}
	}
	trim()
	return page, nil
}

func widestFirst(a, b store.Terms) int {
	end := func(terms store.Terms) int64 { return graph.Pack(graph.Copy{Terms: terms}).Expires }
	return cmp.Or(strings.Compare(a.Condition, b.Condition), cmp.Compare(end(b), end(a)), strings.Compare(a.Params, b.Params))
}

func compare(a, b Relationship) int {
	return cmp.Or(strings.Compare(a.From, b.From), strings.Compare(a.Label, b.Label), strings.Compare(a.To, b.To))
}

func (f Filter) check(checkLabel func(string) error) error {
	for _, entity := range []string{f.From, f.To} {
		if _, _, err := schema.SplitEntity(entity); entity != "" && err != nil {
			return fmt.Errorf("%w: %w", ErrInvalid, err)
		}
	}
	if err := checkLabel(f.Label); f.Label != "" && err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return nil
}

// candidates yields all the edges that a filter selects, and perhaps others.
func candidates(v *graph.View, f store.Filter) iter.Seq[graph.Edge] {
	end := cmp.Or(f.From, f.To)
	n, known := v.Node(end)
	switch {
	case end == "":
		return v.Edges()
	case !known:
		return func(func(graph.Edge) bool) {}
	case f.From != "":
		return v.EdgesFrom(n)
	}
	return v.EdgesTo(n)
}
