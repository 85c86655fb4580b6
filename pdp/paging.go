package pdp

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"slices"
	"sync"
	"weak"

	"github.com/rppm/rppm/internal/engine/graph"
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
	policy     *Policy
	candidates []string // sorted
	proof      graph.Proof
	// only is set if any change at all could add a candidate.
	only *weak.Pointer[graph.View]
}

// candidatesFor returns, in order, the candidates that follow a page's start.
func (p *paging) candidatesFor(ctx context.Context, view *graph.View, policy *Policy, request Request, sought end, typ string, page Page) ([]string, error) {
	text, unspelt := json.Marshal([]any{request.Subject, request.Action, request.Object, request.Relationships, request.Contextual, request.Params, sought, typ})
	search := &paged{asked: sha256.Sum256(text), policy: policy}
	if known := p.find(search, view); known != nil && unspelt == nil {
		return after(known.candidates, page), nil
	}
	var footprint graph.Footprint
	candidates, err := policy.candidates(ctx, view, request, sought, typ, &footprint)
	if err != nil {
		return nil, err
	}
	slices.Sort(candidates)
	search.candidates = slices.Compact(candidates)
	rest := after(search.candidates, page)
	// A condition can read the clock, which moves though the view does not.
	if len(rest) >= page.Limit && unspelt == nil && view.Cacheable() && (!footprint.Fleeting || len(policy.model.Conditions) == 0) {
		if search.proof.Init(view, &footprint); footprint.Fleeting {
			search.only = new(weak.Make(view))
		}
		p.keep(search)
	}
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
	if p.searches = slices.Delete(p.searches, at, at+1); s.policy != wanted.policy || !s.proof.Holds(view) || s.only != nil && s.only.Value() != view {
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
		if names += len(s.candidates); names > maxPagedNames || len(p.searches)-i > maxPaged {
			p.searches = slices.Delete(p.searches, 0, i+1)
			return
		}
	}
}
