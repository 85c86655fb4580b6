package review

import (
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
)

// surveyShare of the work budget is what a subject's walks may cost if no decision of that subject's is to run out:
// a search from both ends costs at most about twice what one from the subject alone does.
const surveyShare = 4

// A grouping sorts a lister's objects by all that principal matching and the rules can tell of them.
type grouping struct {
	joining  []eval.Condition // between the subject and the object
	ofObject []eval.Condition // about the object, whoever the subject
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

func (l *Lister) prepareGroups() error {
	l.sortConditions()
	l.personal = slices.ContainsFunc(l.Tokens, func(token TokenEdges) bool {
		key, used := l.draft.Labels.Find(token.Label)
		return used && slices.ContainsFunc(l.ofObject, func(c eval.Condition) bool { return c.Program.Follows(key) })
	})
	l.kindOf, l.reachOf, l.kindKeys = make([]int32, l.draft.Nodes()), make([]int32, l.draft.Nodes()), map[string]int32{}
	if l.subjects.Entity != "" && !l.unanchored {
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
		l.rank[n] = uint32(i)
		if !l.unanchored {
			continue
		}
		if err := l.classify(n); err != nil {
			return err
		}
		k := &l.kinds[l.kindOf[n]-1]
		k.members = append(k.members, n)
	}
	return nil
}

// sortConditions sets joining, ofObject and unanchored.
func (l *Lister) sortConditions() {
	needed, allows := map[string]bool{}, map[string]bool{}
	for _, plan := range l.plans {
		for _, r := range plan.Rules {
			needed[r.Principal] = true
			allows[r.Principal] = allows[r.Principal] || r.Allows()
		}
	}
	for _, rule := range l.policy.Principals {
		if l.policy.Matching == eval.AsNeeded && !needed[rule.Name] {
			continue
		}
		if allows[rule.Name] && !slices.ContainsFunc(rule.Match, joins) {
			l.unanchored = true
		}
		for _, c := range slices.Concat(rule.Match, rule.Unless) {
			if joins(c) {
				l.joining = appendOnce(l.joining, c)
			} else if c.Touches(eval.ObjectEnd) {
				l.ofObject = appendOnce(l.ofObject, c)
			}
		}
	}
}

func joins(c eval.Condition) bool { return c.Touches(eval.SubjectEnd) && c.Touches(eval.ObjectEnd) }

func appendOnce(list []eval.Condition, c eval.Condition) []eval.Condition {
	same := func(other eval.Condition) bool {
		return other.Path == c.Path && other.From == c.From && other.To == c.To
	}
	if slices.ContainsFunc(list, same) {
		return list
	}
	return append(list, c)
}

// classify sets an object's kind.
func (l *Lister) classify(n graph.Node) error {
	if !l.selects(l.objects, n) {
		l.kindOf[n] = outside
		return nil
	}
	name := l.draft.Name(n)
	key := append([]byte(schema.TypeOf(name)), 0)
	if l.policy.Entities[name] {
		key = append(append(key, name...), 0)
	}
	if len(l.ofObject) > 0 {
		m := eval.Matcher{Searcher: walk.New(l.ctx, &l.draft.View, l.policy.Budget/surveyShare), Object: n}
		defer m.Release()
		for _, c := range l.ofObject {
			isTrue, err := m.IsTrue(c)
			switch {
			case isTrue:
				key = append(key, 'y')
			case err == nil:
				key = append(key, 'n')
			case eval.IsUnknown(err):
				key = append(key, '?')
			case errors.Is(err, walk.ErrBudget):
				key = append(key, name...) // a kind of its own, so that the real decision has its say
			default:
				return err
			}
		}
	}
	if l.kindKeys[string(key)] == 0 {
		l.kinds = append(l.kinds, kind{sample: name})
		l.kindKeys[string(key)] = int32(len(l.kinds))
	}
	l.kindOf[n] = l.kindKeys[string(key)]
	return nil
}

// group walks from the subject in hand.
func (l *Lister) group() error {
	l.oneByOne = l.personal && l.mayHaveToken
	err := l.survey(l.budget / surveyShare)
	if errors.Is(err, walk.ErrBudget) {
		l.oneByOne = true // one of this subject's decisions might run out, and only making it will tell
		err = l.survey(math.MaxInt)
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

func (l *Lister) survey(budget int) error {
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
		if c.From == eval.ObjectEnd {
			direction = walk.Backward
		}
		sure, unsure, err := l.searcher.Survey(c.Program, direction, l.node)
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
func (l *Lister) split(n graph.Node, by, part int) error {
	if int(n) >= len(l.kindOf) {
		return nil
	}
	if l.kindOf[n] == 0 {
		if err := l.classify(n); err != nil {
			return err
		}
	}
	if l.kindOf[n] == outside {
		return nil
	}
	if l.reachOf[n] == 0 {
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

func (l *Lister) groupOf(n graph.Node) int32 {
	if l.reachOf[n] != 0 {
		return l.reachOf[n] - 1
	}
	return l.root(l.kindOf[n] - 1)
}

func (l *Lister) root(kind int32) int32 {
	if l.kinds[kind].root == 0 {
		l.groups = append(l.groups, group{kind: kind})
		l.kinds[kind].root = int32(len(l.groups))
	}
	return l.kinds[kind].root - 1
}

// objectsFor gives each group its verdict for an action. It returns, in order, all the objects that are not refused, and others.
func (l *Lister) objectsFor(plan *eval.Plan, action string) ([]graph.Node, error) {
	l.merged = l.merged[:0]
	some := false
	for i := range l.groups {
		g := &l.groups[i]
		if err := l.weighGroup(g, plan, action); err != nil {
			return nil, err
		}
		if g.verdict == refused {
			continue
		}
		some = true
		if l.kinds[g.kind].root == int32(i+1) {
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

func (l *Lister) weighGroup(g *group, plan *eval.Plan, action string) error {
	g.verdict = refused
	mayAllow := func(r *eval.Rule) bool { return r.Allows() && r.Object.Fits(l.kinds[g.kind].sample) }
	if g.size == 0 || !slices.ContainsFunc(plan.Rules, mayAllow) {
		return nil
	}
	if l.oneByOne {
		g.verdict = doubtful
		return nil
	}
	var v eval.Evaluation
	l.begin(&v, plan, action, l.draft.Name(g.sample), g.sample)
	err := v.MatchPrincipals(l.ctx)
	switch {
	case eval.IsUnknown(err), errors.Is(err, walk.ErrBudget):
		g.verdict = doubtful
	case err != nil:
		return err
	case v.RuleFor(v.Principals).Allows():
		g.verdict, g.principals = allowed, v.Principals
	}
	return nil
}

func (l *Lister) sortByName(nodes []graph.Node) {
	slices.SortFunc(nodes, func(a, b graph.Node) int { return strings.Compare(l.draft.Name(a), l.draft.Name(b)) })
}

func (l *Lister) sortObjects(nodes []graph.Node) {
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
