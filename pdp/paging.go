package pdp

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"slices"
	"sync"
	"weak"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
)

const (
	maxPaged = 64
	// maxPagedNames are 64 MB of strings whose text is the graph's own.
	maxPagedNames = 4 << 20
)

// paging remembers the candidates of recent searches that had more pages, so that the next page needs no walk.
// Each candidate is still decided on the latest state, so it must only never have too few.
type paging struct {
	mu       sync.Mutex // guards searches
	searches []*paged   // the one that was used last comes last
}

type paged struct {
	asked      [sha256.Size]byte
	policy     *eval.Policy
	candidates []string // sorted
	proof      graph.Proof
	// only is set if any change at all could add a candidate.
	only *weak.Pointer[graph.View]
}

// candidatesFor returns, in order, the candidates that follow a page's start.
func (p *paging) candidatesFor(ctx context.Context, view *graph.View, policy *eval.Policy, s eval.Search, page Page) ([]string, error) {
	text, err := json.Marshal([]any{s.Subject, s.Action, s.Object, s.Relationships, s.Contextual, s.Params, s.Sought, s.Type})
	hasKey := err == nil // a search whose parameters are not JSON cannot be told from another
	search := &paged{asked: sha256.Sum256(text), policy: policy}
	if known := p.find(search, view); known != nil && hasKey {
		return after(known.candidates, page), nil
	}
	candidates, footprint, err := policy.Candidates(ctx, view, s)
	if err != nil {
		return nil, err
	}
	slices.Sort(candidates)
	search.candidates = slices.Compact(candidates)
	rest := after(search.candidates, page)

	// A condition can read the clock, which moves though the view does not.
	mayReadClock := footprint.Fleeting && len(policy.Model.Conditions) > 0
	if len(rest) < page.Limit || !hasKey || !view.Cacheable() || mayReadClock {
		return rest, nil
	}
	search.proof.Init(view, &footprint)
	if footprint.Fleeting {
		search.only = new(weak.Make(view))
	}
	p.keep(search)
	return rest, nil
}

func after(sorted []string, page Page) []string {
	at, found := slices.BinarySearch(sorted, page.After)
	if found {
		at++
	}
	return sorted[at:]
}

func (p *paging) find(wanted *paged, view *graph.View) *paged {
	p.mu.Lock()
	defer p.mu.Unlock()
	at := slices.IndexFunc(p.searches, func(s *paged) bool { return s.asked == wanted.asked })
	if at < 0 {
		return nil
	}
	s := p.searches[at]
	p.searches = slices.Delete(p.searches, at, at+1)
	if s.policy != wanted.policy || !s.proof.ValidIn(view) || s.only != nil && s.only.Value() != view {
		return nil
	}
	p.searches = append(p.searches, s)
	return s
}

func (p *paging) keep(search *paged) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.searches = append(p.searches, search)
	names := 0
	for i, s := range slices.Backward(p.searches) {
		names += len(s.candidates)
		if names > maxPagedNames || len(p.searches)-i > maxPaged {
			p.searches = slices.Delete(p.searches, 0, i+1)
			return
		}
	}
}

// clear drops every search. After a reload none is of use, and each would keep its old policy in memory.
func (p *paging) clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.searches = nil
}
