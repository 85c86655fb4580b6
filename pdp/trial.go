package pdp

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/schema"
)

// SetupFor returns the setup of a graph with these labels that belongs to no store, on which the policy can be tried.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (p *Policy) SetupFor(labels *graph.Labels) (*graph.Setup, error) {
	bound, err := p.bind(labels)
	return &graph.Setup{Model: p.model, Reads: p.reads, Policy: bound}, err
}

// InForce reports whether p is the policy of a view.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (p *Policy) InForce(view *graph.View) bool {
	_, err := policyOf(view, p)
	return err == nil
}

// ActionsOf returns those that a view's policy names, and ask.OtherActions if it can allow any other.
// Its signature holds an internal type, so it is outside the compatibility promise.
func ActionsOf(view *graph.View) []string {
	p := view.Setup.Policy.(*Policy)
	actions := slices.Collect(maps.Keys(p.plans))
	if slices.ContainsFunc(p.rules, func(r *rule) bool { return r.effect == Permit && slices.Contains(r.actions, schema.Any) }) {
		actions = append(actions, ask.OtherActions)
	}
	return actions
}

// A trial decides without a request's token, context or body, and says where those would matter. It records nothing.
type trial struct {
	ask.Unknowns
	draft  *graph.Draft
	policy *Policy
	// targets has, for each of Tokens, the entities that a token could name.
	targets [][]graph.Node

	searcher *walk.Searcher // of the subject in hand
	subject  string
	node     graph.Node
	budget   int
	supposes bool
}

func newTrial(view *graph.View, unknowns ask.Unknowns) *trial {
	t := &trial{Unknowns: unknowns, draft: view.Frozen(), policy: view.Setup.Policy.(*Policy)}
	for _, entity := range slices.Sorted(maps.Keys(t.policy.entities)) {
		t.draft.Mention(entity)
	}
	for _, token := range t.Tokens {
		// One stranger stands for all that the graph does not know.
		prefix := token.To + ":"
		t.draft.Mention(prefix + "\x00")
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

// turn starts on a subject.
func (t *trial) turn(ctx context.Context, subject string, hasToken bool) {
	t.Close()
	t.searcher, t.subject, t.budget, t.supposes = walk.New(ctx, &t.draft.View, 0), subject, t.policy.budget, false
	t.node = t.searcher.Node(subject)
	for i, token := range t.Tokens {
		if key, used := t.draft.Labels.Find(token.Label); used && hasToken && token.From == schema.TypeOf(subject) && subject != t.policy.anonymous.subject {
			// No real token brings them all, so the work that they cause is no real request's.
			t.searcher.Suppose(t.node, key, t.targets[i])
			t.budget, t.supposes = math.MaxInt, true
		}
	}
}

func (t *trial) Close() {
	if t.searcher != nil {
		t.searcher.Release()
		t.searcher = nil
	}
}

// begin readies an evaluation that shares the subject's searcher.
func (t *trial) begin(v *evaluation, plan *plan, action, name string, object graph.Node) {
	t.searcher.Refill(t.budget)
	t.searcher.Footprint.Reset()
	*v = evaluation{
		request: Request{Subject: t.subject, Object: name, Action: action, PostCheck: PostCheck(t.PostCheck)},
		view:    &t.draft.View, policy: t.policy, plan: plan,
		matcher: matcher{Searcher: t.searcher, subject: t.node, object: object},
	}
}

// judge takes an evaluation through all the stages. With a doubt, it leaves a permit: the best that a request could get.
func (t *trial) judge(ctx context.Context, v *evaluation) (*ask.Doubt, error) {
	if err := v.match(&v.matcher, nil); err == nil {
		return t.conclude(ctx, v)
	} else if !isUnknown(err) {
		return nil, err
	}
	reasons, witness, err := v.matchAtBest()
	if err != nil {
		return nil, err
	}
	v.request.PostCheck = nil // it would be told of principals that are a guess
	more, err := t.conclude(ctx, v)
	if err != nil || v.Outcome != Permit {
		return nil, err
	}
	if more != nil {
		reasons = append(reasons, more.On)
	} else if t.PostCheck != nil {
		reasons = append(reasons, ask.ErrReadsRequest.Error())
	}
	return doubtOf(reasons, witness), nil
}

func doubtOf(reasons []string, witness string) *ask.Doubt {
	slices.Sort(reasons)
	return &ask.Doubt{On: strings.Join(slices.Compact(reasons), "; "), Witness: witness}
}

var readsRequest = &ask.Doubt{On: ask.ErrReadsRequest.Error()}

// conclude runs the stages that follow principal matching.
func (t *trial) conclude(ctx context.Context, v *evaluation) (*ask.Doubt, error) {
	err := v.authorize(ctx)
	if isUnknown(err) {
		v.Outcome = Permit
		return doubtOf(t.searcher.Doubts(), ""), nil
	} else if err != nil {
		return nil, err
	}
	if err = v.postCheck(ctx); errors.Is(err, ask.ErrReadsRequest) {
		return readsRequest, nil
	}
	return nil, err
}

// matchAtBest is for a request whose outcome depends on principals that may or may not match. It takes
// one of them if that gives a permit. One is enough, as whichever rule decided for several would decide for it.
func (v *evaluation) matchAtBest() (reasons []string, witness string, err error) {
	m := &v.matcher
	m.Refill(math.MaxInt) // the same searches have just ended within the budget
	var sure []string
	var unsure []*principalRule
	for _, i := range v.rulesToTry(nil) {
		rule := &v.policy.principals[i]
		if holds, err := m.satisfies(rule.match, rule.unless); isUnknown(err) {
			unsure = append(unsure, rule)
		} else if err != nil {
			return nil, "", err
		} else if holds {
			if sure = append(sure, rule.name); v.policy.firstOnly {
				break
			}
		}
	}
	permits := func(principals []string) bool {
		r := v.policy.decidingRule(v.plan.rules, principals, v.request.Object)
		return r != nil && r.effect == Permit
	}
	v.Principals = sure
	for _, rule := range unsure {
		with := rule.alone
		if !v.policy.firstOnly {
			with = append(slices.Clone(sure), rule.name)
		}
		if permits(with) == permits(sure) && v.request.PostCheck == nil {
			continue
		} else if !permits(v.Principals) && permits(with) {
			v.Principals = with
		}
		for _, c := range slices.Concat(rule.match, rule.unless) {
			if _, err := m.holds(c); isUnknown(err) {
				reasons, witness = append(reasons, m.Doubts()...), witness+m.Witness()
			}
		}
	}
	return reasons, witness, nil
}
