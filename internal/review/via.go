package review

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
)

// A tokenEdge is one relationship that a token could bring its subject.
type tokenEdge struct {
	key  graph.Key
	to   graph.Node
	text string // "member group:ds"
}

// A way is some edges of a token that give a grant together, and of which none can be spared.
type way struct {
	edges []tokenEdge
	row   Row // with only DependsOn and Via
}

// A tracer says how each of a lister's grants comes about, by deciding it again with fewer of a token's edges.
type tracer struct {
	*trial // with a searcher of its own
	lister *Lister
	emit   func(Row) error
	// possible has the edges that a token could bring, by the type of its subject.
	possible map[string][]tokenEdge
	// common has the ways of "type:*", by the row of its grant.
	common map[Row][]way
}

func newTracer(l *Lister, emit func(Row) error) *tracer {
	t := &tracer{
		trial:  &trial{Unknowns: l.Unknowns, draft: l.draft, policy: l.policy},
		lister: l, emit: emit, possible: map[string][]tokenEdge{}, common: map[Row][]way{},
	}
	for i, token := range l.Tokens {
		key, used := l.draft.Labels.Find(token.Label)
		if !used {
			continue
		}
		for _, n := range l.targets[i] {
			name := l.draft.Name(n)
			if name == token.To+":"+unknownID {
				name = token.To + ":" + schema.Any
			}
			t.possible[token.From] = append(t.possible[token.From], tokenEdge{key, n, token.Label + " " + name})
		}
	}
	for _, edges := range t.possible {
		slices.SortFunc(edges, func(a, b tokenEdge) int { return strings.Compare(a.text, b.text) })
	}
	return t
}

// trace emits one row for a grant that needs no token. For any other it emits one for each
// way in which a token gives it, but for the ways that the rows of "type:*" have.
func (t *tracer) trace(grant Row) error {
	rows, err := t.rowsFor(grant)
	if err != nil {
		return fmt.Errorf("tracing %s %s %s: %w", grant.Subject, grant.Action, grant.Object, err)
	}
	for _, row := range rows {
		if err := t.emit(row); err != nil {
			return err
		}
	}
	return nil
}

func (t *tracer) rowsFor(grant Row) (rows []Row, err error) {
	v, _, err := t.decide(grant, nil)
	if err != nil {
		return nil, err
	}
	if v.Outcome == eval.Permit {
		grant.Via, err = t.ownVia(v)
		return []Row{grant}, err
	}
	common, err := t.commonWays(grant)
	if err != nil {
		return nil, err
	}
	ways, err := t.ways(grant, common)
	for _, w := range ways {
		grant.DependsOn, grant.Via = w.row.DependsOn, w.row.Via
		rows = append(rows, grant)
	}
	return rows, err
}

// commonWays returns those in which the same listing gives the grant to any subject of the type.
func (t *tracer) commonWays(grant Row) ([]way, error) {
	anyone := Row{Subject: schema.TypeOf(grant.Subject) + ":" + schema.Any, Action: grant.Action, Object: grant.Object}
	// With "type:*" at both ends, a row is about an entity that acts on itself.
	if t.lister.subjects.Entity != "" || anyone.Subject == grant.Subject || anyone.Subject == grant.Object {
		return nil, nil
	}
	if ways, known := t.common[anyone]; known {
		return ways, nil
	}
	v, _, err := t.decide(anyone, nil)
	if err != nil || v.Outcome == eval.Permit {
		return nil, err
	}
	t.common[anyone], err = t.ways(anyone, nil)
	return t.common[anyone], err
}

// ways returns those of a grant that needs a token, other than the listed ones. Each starts with another edge.
func (t *tracer) ways(grant Row, listed []way) (ways []way, err error) {
	pool := slices.Clone(t.possible[schema.TypeOf(grant.Subject)])
	drop := func(edge tokenEdge) { pool = slices.DeleteFunc(pool, func(e tokenEdge) bool { return e == edge }) }
	for _, w := range listed {
		if len(w.edges) == 1 {
			drop(w.edges[0])
		}
	}
	for {
		w, err := t.oneWay(grant, pool)
		if err != nil || len(w.edges) == 0 {
			return ways, err
		}
		drop(w.edges[0])
		if !slices.ContainsFunc(listed, func(other way) bool { return other.row == w.row }) {
			ways = append(ways, w)
		}
	}
}

// oneWay finds a way among the pool's edges, or returns one with none. To suppose one more edge never takes
// a possible permit away, so the shortest start of the pool that gives the grant ends in an edge that is needed.
func (t *tracer) oneWay(grant Row, pool []tokenEdge) (way, error) {
	v, _, err := t.decide(grant, pool)
	if err != nil || v.Outcome != eval.Permit {
		return way{}, err
	}
	var needed []tokenEdge
	for len(pool) > 0 {
		tooFew, enough := 0, len(pool)
		for enough-tooFew > 1 {
			middle := (tooFew + enough) / 2
			v, _, err := t.decide(grant, slices.Concat(pool[:middle], needed))
			if err != nil {
				return way{}, err
			}
			if v.Outcome == eval.Permit {
				enough = middle
			} else {
				tooFew = middle
			}
		}
		needed, pool = slices.Insert(needed, 0, pool[enough-1]), pool[:enough-1]
		v, doubt, err := t.decide(grant, needed)
		if err != nil {
			return way{}, err
		}
		if v.Outcome == eval.Permit {
			return way{needed, Row{DependsOn: dependsOn(doubt), Via: v.Rule.Principal + ": " + spellEdges(needed)}}, nil
		}
	}
	return way{}, nil
}

func spellEdges(edges []tokenEdge) string {
	texts := make([]string, len(edges))
	for i, e := range edges {
		texts[i] = e.text
	}
	return strings.Join(texts, " and ")
}

// decide judges a grant for a token that may bring these edges, and no others.
func (t *tracer) decide(grant Row, edges []tokenEdge) (*eval.Evaluation, *Doubt, error) {
	if err := t.lister.ctx.Err(); err != nil {
		return nil, nil, err
	}
	t.startSubject(t.lister.ctx, grant.Subject, false)
	t.budget = math.MaxInt // the lister has held the grant to the budget already
	if grant.Subject != t.policy.Anonymous.Subject {
		for _, e := range edges {
			t.searcher.Suppose(t.node, e.key, []graph.Node{e.to})
		}
	}
	v := &eval.Evaluation{}
	t.begin(v, t.lister.plans[grant.Action], grant.Action, grant.Object, t.searcher.Node(grant.Object))
	doubt, err := t.judge(t.lister.ctx, v)
	return v, doubt, err
}

// ownVia spells the principal of the rule that has just given a permit, and the first relationship of its walk.
func (t *tracer) ownVia(v *eval.Evaluation) (string, error) {
	var best *eval.PrincipalRule
	for i := range t.policy.Principals {
		rule := &t.policy.Principals[i]
		if rule.Name != v.Rule.Principal {
			continue
		}
		matches, err := v.Matcher.Satisfies(rule.Match, rule.Unless)
		if err != nil && !eval.IsUnknown(err) {
			return "", err
		}
		if matches || err != nil && best == nil {
			best = rule
		}
		if matches {
			break
		}
	}
	if best == nil {
		return v.Rule.Principal, nil
	}
	first, err := t.firstRelationship(&v.Matcher, best.Match)
	if first == "" {
		return best.Name, err
	}
	return best.Name + ": " + first, nil
}

// firstRelationship prefers a condition about the subject. It returns "" if no walk has a step.
func (t *tracer) firstRelationship(m *eval.Matcher, conditions []eval.Condition) (string, error) {
	other := ""
	for _, c := range conditions {
		if c.Program == nil {
			continue
		}
		if _, err := m.IsTrue(c); err != nil && !eval.IsUnknown(err) {
			return "", err
		}
		found, err := m.LastWalk()
		if err != nil {
			return "", err
		}
		first := t.firstStep(found)
		if first != "" && c.Touches(eval.SubjectEnd) {
			return first, nil
		}
		other = cmp.Or(other, first)
	}
	return other, nil
}

// firstStep leaves out the relationship's start if that is the subject.
func (t *tracer) firstStep(w walk.Walk) string {
	if len(w.Steps) == 0 {
		return ""
	}
	step := w.Steps[0]
	from, to := step.From, step.Far
	if step.Key.Backward() {
		from, to = to, from
	}
	text := t.draft.Labels.Name(step.Key) + " " + t.searcher.Name(to)
	if from == t.node {
		return text
	}
	return t.searcher.Name(from) + " " + text
}
