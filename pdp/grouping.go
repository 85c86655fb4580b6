package pdp

import (
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/schema"
)

// surveyShare of the work budget is what a subject's walks may cost if no decision of that subject's is to run out:
// a search from both ends costs at most about twice what one from the subject alone does.
const surveyShare = 4

// A grouping sorts a lister's objects by all that principal matching and the rules can tell of them.
type grouping struct {
	joining  []condition // between the subject and the object
	ofObject []condition // about the object, whoever the subject
	// unanchored means that a principal can match an object to which no walk from the subject leads.
	unanchored bool
	// personal means that a token's edges can change the value of ofObject.
	personal bool

	kindOf   []int32 // by node: an index into kinds plus one, outside, or 0 if not yet known
	kinds    []kind
	kindKeys map[string]int32
	rank     []uint32     // by node, its place in ranked
	ranked   []graph.Node // the objects by name; nil if there is one subject, for which sorting them all would not pay

	// The rest is of the subject in hand.
	groups   []group
	reachOf  []int32 // by node: its group plus one, or 0 if no walk has reached it
	reached  []graph.Node
	oneByOne bool
	merged   []graph.Node
}

const outside = -1

// A kind is the objects that only a walk from the subject can tell apart.
type kind struct {
	sample  string
	members []graph.Node // listed only if the grouping is unanchored
	root    int32        // the group of those that no walk has reached, plus one
}

type group struct {
	kind int32
	// The groups into which one condition splits this one, plus one: for sure, and unsure.
	splitBy int
	parts   [2]int32

	size       int
	sample     graph.Node
	verdict    verdict
	principals []string
}

type verdict uint8

const (
	refused verdict = iota
	allowed         // by the rules
	doubtful
)

func (l *lister) prepareGroups() error {
	needed, allows := map[string]bool{}, map[string]bool{}
	for _, plan := range l.plans {
		for _, r := range plan.rules {
			needed[r.principal], allows[r.principal] = true, allows[r.principal] || r.effect == Permit
		}
	}
	for _, rule := range l.policy.principals {
		if l.policy.rulesByName != nil && !needed[rule.name] {
			continue
		}
		l.unanchored = l.unanchored || allows[rule.name] && !slices.ContainsFunc(rule.match, condition.joins)
		for _, c := range slices.Concat(rule.match, rule.unless) {
			list := &l.ofObject
			if c.joins() {
				list = &l.joining
			} else if c.from != objectEnd && c.to != objectEnd {
				continue
			}
			if !slices.ContainsFunc(*list, func(other condition) bool { return other.path == c.path && other.from == c.from && other.to == c.to }) {
				*list = append(*list, c)
			}
		}
	}
	l.personal = slices.ContainsFunc(l.Tokens, func(token ask.TokenEdges) bool {
		key, used := l.draft.Labels.Find(token.Label)
		return used && slices.ContainsFunc(l.ofObject, func(c condition) bool { return c.program.Follows(key) })
	})
	l.kindOf, l.reachOf, l.kindKeys = make([]int32, l.draft.Nodes()), make([]int32, l.draft.Nodes()), map[string]int32{}
	if l.subjects.entity != "" && !l.unanchored {
		return nil
	}
	l.rank, l.ranked = make([]uint32, l.draft.Nodes()), []graph.Node{}
	for n := range l.draft.Nodes() {
		if l.selects(l.objects, n) {
			l.ranked = append(l.ranked, n)
		}
	}
	l.sortByName(l.ranked)
	for i, n := range l.ranked {
		if l.rank[n] = uint32(i); l.unanchored {
			if err := l.classify(n); err != nil {
				return err
			}
			k := &l.kinds[l.kindOf[n]-1]
			k.members = append(k.members, n)
		}
	}
	return nil
}

func (c condition) joins() bool {
	return c.from == subjectEnd && c.to == objectEnd || c.from == objectEnd && c.to == subjectEnd
}

// classify sets an object's kind.
func (l *lister) classify(n graph.Node) error {
	if !l.selects(l.objects, n) {
		l.kindOf[n] = outside
		return nil
	}
	name := l.draft.Name(n)
	key := append([]byte(schema.TypeOf(name)), 0)
	if l.policy.entities[name] {
		key = append(append(key, name...), 0)
	}
	if len(l.ofObject) > 0 {
		m := matcher{Searcher: walk.New(l.ctx, &l.draft.View, l.policy.budget/surveyShare), object: n}
		defer m.Release()
		for _, c := range l.ofObject {
			switch holds, err := m.holds(c); {
			case holds:
				key = append(key, 'y')
			case err == nil:
				key = append(key, 'n')
			case isUnknown(err):
				key = append(key, '?')
			case errors.Is(err, ErrBudget):
				key = append(key, name...) // a kind of its own, so that the real decision has its say
			default:
				return err
			}
		}
	}
	if l.kindOf[n] = l.kindKeys[string(key)]; l.kindOf[n] == 0 {
		l.kinds = append(l.kinds, kind{sample: name})
		l.kindOf[n], l.kindKeys[string(key)] = int32(len(l.kinds)), int32(len(l.kinds))
	}
	return nil
}

// group walks from the subject in hand.
func (l *lister) group() error {
	err := l.survey(l.budget / surveyShare)
	if l.oneByOne = l.personal && l.supposes; errors.Is(err, ErrBudget) {
		l.oneByOne, err = true, l.survey(math.MaxInt)
	}
	l.sortObjects(l.reached)
	for _, n := range l.reached {
		g := &l.groups[l.reachOf[n]-1]
		g.size, g.sample = g.size+1, n
	}
	if !l.unanchored {
		return err
	}
	for i := range l.kinds {
		if at := slices.IndexFunc(l.kinds[i].members, func(n graph.Node) bool { return l.reachOf[n] == 0 }); at >= 0 {
			g := &l.groups[l.root(int32(i))]
			g.size, g.sample = len(l.kinds[i].members), l.kinds[i].members[at]
		}
	}
	return err
}

func (l *lister) survey(budget int) error {
	for _, n := range l.reached {
		l.reachOf[n] = 0
	}
	for _, g := range l.groups {
		l.kinds[g.kind].root = 0
	}
	l.reached, l.groups = l.reached[:0], l.groups[:0]
	l.searcher.Refill(budget)
	for i, c := range l.joining {
		direction := walk.Forward
		if c.from == objectEnd {
			direction = walk.Backward
		}
		sure, unsure, err := l.searcher.Survey(c.program, direction, l.node)
		for part, nodes := range [...][]graph.Node{sure, unsure} {
			for j := 0; j < len(nodes) && err == nil; j++ {
				err = l.split(nodes[j], i+1, part)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// split moves an object that a condition has reached into a group with the others that it has reached.
func (l *lister) split(n graph.Node, by, part int) error {
	if int(n) >= len(l.kindOf) {
		return nil
	} else if l.kindOf[n] == 0 {
		if err := l.classify(n); err != nil {
			return err
		}
	}
	if l.kindOf[n] == outside {
		return nil
	} else if l.reachOf[n] == 0 {
		l.reached = append(l.reached, n)
	}
	old := l.groupOf(n)
	if g := &l.groups[old]; g.splitBy != by {
		g.splitBy, g.parts = by, [2]int32{}
	}
	if l.groups[old].parts[part] == 0 {
		l.groups = append(l.groups, group{kind: l.groups[old].kind})
		l.groups[old].parts[part] = int32(len(l.groups))
	}
	l.reachOf[n] = l.groups[old].parts[part]
	return nil
}

func (l *lister) groupOf(n graph.Node) int32 {
	if l.reachOf[n] != 0 {
		return l.reachOf[n] - 1
	}
	return l.root(l.kindOf[n] - 1)
}

func (l *lister) root(kind int32) int32 {
	if l.kinds[kind].root == 0 {
		l.groups = append(l.groups, group{kind: kind})
		l.kinds[kind].root = int32(len(l.groups))
	}
	return l.kinds[kind].root - 1
}

// objectsFor gives each group its verdict for an action. It returns, in order, all the objects that are not refused, and others.
func (l *lister) objectsFor(plan *plan, action string) ([]graph.Node, error) {
	l.merged = l.merged[:0]
	some := false
	for i := range l.groups {
		g := &l.groups[i]
		if err := l.weighGroup(g, plan, action); err != nil {
			return nil, err
		}
		if some = some || g.verdict != refused; g.verdict != refused && l.kinds[g.kind].root == int32(i+1) {
			l.merged = append(l.merged, l.kinds[g.kind].members...)
		}
	}
	switch {
	case !some:
		return nil, nil
	case len(l.merged) == 0:
		return l.reached, nil
	}
	l.merged = append(l.merged, l.reached...)
	l.sortObjects(l.merged)
	return slices.Compact(l.merged), nil
}

func (l *lister) weighGroup(g *group, plan *plan, action string) error {
	g.verdict = refused
	if g.size == 0 || !slices.ContainsFunc(plan.rules, func(r *rule) bool { return r.effect == Permit && r.object.fits(l.kinds[g.kind].sample) }) {
		return nil
	} else if l.oneByOne {
		g.verdict = doubtful
		return nil
	}
	var v evaluation
	l.begin(&v, plan, action, l.draft.Name(g.sample), g.sample)
	err := v.match(&v.matcher, nil)
	if r := l.policy.decidingRule(plan.rules, v.Principals, v.request.Object); isUnknown(err) || errors.Is(err, ErrBudget) {
		g.verdict, err = doubtful, nil
	} else if r != nil && r.effect == Permit {
		g.verdict, g.principals = allowed, v.Principals
	}
	return err
}

func (l *lister) sortByName(nodes []graph.Node) {
	slices.SortFunc(nodes, func(a, b graph.Node) int { return strings.Compare(l.draft.Name(a), l.draft.Name(b)) })
}

func (l *lister) sortObjects(nodes []graph.Node) {
	if l.ranked == nil {
		l.sortByName(nodes)
		return
	}
	for i, n := range nodes {
		nodes[i] = graph.Node(l.rank[n])
	}
	slices.Sort(nodes)
	for i, rank := range nodes {
		nodes[i] = l.ranked[rank]
	}
}
