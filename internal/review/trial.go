package review

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
)

// Unknowns are what a real request brings, and a review does not have.
type Unknowns struct {
	Tokens    []TokenEdges
	PostCheck eval.PostCheck // nil if there is none
}

// TokenEdges are those that a token can bring, from a subject of one type to any entity of another.
type TokenEdges struct {
	From  string `json:"from"`
	Label string `json:"label"`
	To    string `json:"to"`
}

// A Doubt says what a permit depends on.
type Doubt struct {
	On string
	// Witness spells the doubtful edges of a walk by which it may be permitted.
	Witness string
}

var dependsOnRego = &Doubt{On: eval.ErrReadsRequest.Error()}

func doubtOf(reasons []string, witness string) *Doubt {
	slices.Sort(reasons)
	return &Doubt{On: strings.Join(slices.Compact(reasons), "; "), Witness: witness}
}

// A trial decides without a request's token, context or body, and says where those would matter. It records nothing.
type trial struct {
	Unknowns
	draft  *graph.Draft
	policy *eval.Policy
	// targets has, for each of Tokens, the entities that a token could name.
	targets [][]graph.Node

	// The rest is of the subject in hand.
	searcher     *walk.Searcher
	subject      string
	node         graph.Node
	budget       int
	mayHaveToken bool
}

// unknownID is that of one made-up entity, which stands for all of its type that the graph does not know.
const unknownID = "\x00"

func newTrial(view *graph.View, unknowns Unknowns) *trial {
	t := &trial{Unknowns: unknowns, draft: view.Frozen(), policy: eval.PolicyOf(view)}
	for _, entity := range slices.Sorted(maps.Keys(t.policy.Entities)) {
		t.draft.Mention(entity)
	}
	for _, token := range t.Tokens {
		prefix := token.To + ":"
		t.draft.Mention(prefix + unknownID)
		var targets []graph.Node
		for n := range t.draft.Nodes() {
			if strings.HasPrefix(t.draft.Name(n), prefix) {
				targets = append(targets, n)
			}
		}
		t.targets = append(t.targets, targets)
	}
	return t
}

// startSubject readies a searcher that all of one subject's evaluations share.
func (t *trial) startSubject(ctx context.Context, subject string, hasToken bool) {
	t.Close()
	t.searcher = walk.New(ctx, &t.draft.View, 0)
	t.subject, t.node = subject, t.searcher.Node(subject)
	t.budget, t.mayHaveToken = t.policy.Budget, false
	if !hasToken || subject == t.policy.Anonymous.Subject {
		return
	}
	for i, token := range t.Tokens {
		key, used := t.draft.Labels.Find(token.Label)
		if used && token.From == schema.TypeOf(subject) {
			t.searcher.Suppose(t.node, key, t.targets[i])
			// No real token brings all these edges, so the work that they cause is no real request's.
			t.budget, t.mayHaveToken = math.MaxInt, true
		}
	}
}

// Close gives back the searcher.
func (t *trial) Close() {
	if t.searcher != nil {
		t.searcher.Release()
		t.searcher = nil
	}
}

// begin readies an evaluation for the subject in hand.
func (t *trial) begin(v *eval.Evaluation, plan *eval.Plan, action, name string, object graph.Node) {
	t.searcher.Refill(t.budget)
	t.searcher.Footprint.Reset()
	*v = eval.Evaluation{
		Request: eval.Request{Subject: t.subject, Object: name, Action: action, PostCheck: t.PostCheck},
		View:    &t.draft.View, Policy: t.policy, Plan: plan,
		Matcher: eval.Matcher{Searcher: t.searcher, Subject: t.node, Object: object},
	}
}

// judge takes an evaluation through all the stages. With a doubt, it leaves a permit: the best that a request could get.
func (t *trial) judge(ctx context.Context, v *eval.Evaluation) (*Doubt, error) {
	err := v.MatchPrincipals(ctx)
	if err == nil {
		return t.conclude(ctx, v)
	}
	if !eval.IsUnknown(err) {
		return nil, err
	}
	reasons, witness, err := matchAtBest(v)
	if err != nil {
		return nil, err
	}
	v.Request.PostCheck = nil // it would be told of principals that are a guess
	more, err := t.conclude(ctx, v)
	if err != nil || v.Outcome != eval.Permit {
		return nil, err
	}
	if more != nil {
		reasons = append(reasons, more.On)
	} else if t.PostCheck != nil {
		reasons = append(reasons, dependsOnRego.On)
	}
	return doubtOf(reasons, witness), nil
}

// conclude runs the stages that follow principal matching.
func (t *trial) conclude(ctx context.Context, v *eval.Evaluation) (*Doubt, error) {
	err := v.Authorize(ctx)
	if eval.IsUnknown(err) {
		v.Outcome = eval.Permit
		return doubtOf(t.searcher.Doubts(), ""), nil
	}
	if err != nil {
		return nil, err
	}
	err = v.PostCheck(ctx)
	if errors.Is(err, eval.ErrReadsRequest) {
		return dependsOnRego, nil
	}
	return nil, err
}

// matchAtBest is for a request whose outcome depends on principals that may or may not match. It takes
// one of them if that gives a permit. One is enough, as whichever rule decided for several would decide for it.
func matchAtBest(v *eval.Evaluation) (reasons []string, witness string, err error) {
	m := &v.Matcher
	m.Refill(math.MaxInt) // the same searches have just ended within the budget
	sure, unsure, err := sortPrincipals(v)
	if err != nil {
		return nil, "", err
	}
	permits := func(principals []string) bool { return v.RuleFor(principals).Allows() }
	v.Principals = sure
	for _, rule := range unsure {
		with := v.Policy.IfMatched(sure, rule)
		if permits(with) == permits(sure) && v.Request.PostCheck == nil {
			continue
		}
		if !permits(v.Principals) && permits(with) {
			v.Principals = with
		}
		for _, c := range slices.Concat(rule.Match, rule.Unless) {
			if _, err := m.IsTrue(c); eval.IsUnknown(err) {
				reasons = append(reasons, m.Doubts()...)
				witness += m.Witness()
			}
		}
	}
	return reasons, witness, nil
}

// sortPrincipals returns the principals that match, and the rules that may.
func sortPrincipals(v *eval.Evaluation) (sure []string, unsure []*eval.PrincipalRule, err error) {
	for _, i := range v.RulesToTry(nil) {
		rule := &v.Policy.Principals[i]
		matches, err := v.Matcher.Satisfies(rule.Match, rule.Unless)
		switch {
		case eval.IsUnknown(err):
			unsure = append(unsure, rule)
		case err != nil:
			return nil, nil, err
		case matches:
			sure = append(sure, rule.Name)
			if v.Policy.Matching == eval.FirstMatch {
				return sure, unsure, nil
			}
		}
	}
	return sure, unsure, nil
}
