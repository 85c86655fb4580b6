package review

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
)

// Finding exceptions takes a decision for each known subject. These keep it from failing, or swelling, the search that it comes with.
const (
	maxExceptions     = 10_000
	exceptionsTimeout = 5 * time.Second
)

// Exceptions takes a request whose subject is "type:*". It returns, in order, the known entities of that
// type that would not be permitted in its place. One that cannot be decided is among them, as it would be refused.
func Exceptions(ctx context.Context, view *graph.View, request eval.Request) (refused []string, complete bool, err error) {
	policy, err := request.PolicyIn(view)
	if err != nil {
		return nil, false, err
	}
	limited, cancel := context.WithTimeout(ctx, exceptionsTimeout)
	defer cancel()
	for _, subject := range knownLike(request, view, policy) {
		request.Subject = subject
		permitted := wouldPermit(limited, view, &request)
		switch {
		case limited.Err() != nil:
			return refused, false, ctx.Err()
		case permitted:
		case len(refused) == maxExceptions:
			return refused, false, nil
		default:
			refused = append(refused, subject)
		}
	}
	return refused, true, nil
}

// knownLike returns, in order, the other known entities of the type of the request's subject.
func knownLike(request eval.Request, view *graph.View, policy *eval.Policy) []string {
	prefix := schema.TypeOf(request.Subject) + ":"
	known := slices.Collect(maps.Keys(policy.Entities))
	for _, e := range request.Contextual {
		known = append(known, e.From, e.To)
	}
	for n := range view.Nodes() {
		if name := view.Name(n); strings.HasPrefix(name, prefix) && view.HasEdges(n) {
			known = append(known, name)
		}
	}
	known = slices.DeleteFunc(known, func(name string) bool { return !strings.HasPrefix(name, prefix) || name == request.Subject })
	slices.Sort(known)
	return slices.Compact(known)
}

func wouldPermit(ctx context.Context, view *graph.View, request *eval.Request) bool {
	var v eval.Evaluation
	defer v.Release()
	if err := v.Start(view, request); err != nil {
		return false
	}
	for _, stage := range []func(context.Context) error{v.MatchPrincipals, v.Authorize, v.PostCheck} {
		if err := stage(ctx); err != nil {
			return false
		}
	}
	return v.Outcome == eval.Permit
}
