package pdp

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/pip"
)

const (
	// idleAfter is the pause in requests that counts as idle time.
	idleAfter = time.Millisecond
	// refreshAfter spaces the passes for one subject, and the rankings of objects.
	refreshAfter = time.Second
	// candidatesPerPlace is how many objects are counted for each that can be popular.
	candidatesPerPlace = 8
	// maxRequestCount is where all counts are halved, so that old favourites fade.
	maxRequestCount = 1024
	// guessTimeout abandons a guess that would keep a core from real requests for long.
	guessTimeout = 10 * time.Millisecond
)

// startUpkeep starts retirement and preemptive caching, where configured.
func (e *Engine) startUpkeep(options CacheOptions) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var workers sync.WaitGroup
	if e.cache != nil && options.RetireAfter > 0 {
		workers.Go(func() {
			for sleep(ctx, max(options.RetireAfter/4, 10*time.Millisecond)) {
				e.cache.retire()
			}
		})
	}
	if options.Preempt.enabled() {
		e.preemptor = &preemptor{
			engine: e, options: options.Preempt, wake: make(chan struct{}, 1),
			subjects: newList[string, *activeSubject](nil), objects: newList[string, *int](nil),
		}
		workers.Go(func() { e.preemptor.run(ctx) })
	}
	return func() {
		cancel()
		workers.Wait()
	}
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// A preemptor matches principals for likely pairs while no request is being decided.
type preemptor struct {
	engine  *Engine
	options Preempt

	entered, left atomic.Uint64 // requests
	wake          chan struct{}

	mu       sync.Mutex // guards the lists and what they point to
	subjects *simplelru.LRU[string, *activeSubject]
	objects  *simplelru.LRU[string, *int]

	targets []string // the named objects, then the popular ones
	ranked  time.Time
}

type activeSubject struct {
	name, action  string
	relationships []pip.Relationship // of its last request
	due           bool
	next          int // the target where its pass goes on
	finished      time.Time
}

// enter notes a request that is being decided, until leave.
func (p *preemptor) enter(r *Request) {
	p.entered.Add(1)
	// A request never waits for the statistics; a busy moment is merely sampled.
	if !p.mu.TryLock() {
		return
	}
	defer p.mu.Unlock()
	subject := touch(p.subjects, r.Subject, cmp.Or(p.options.Subjects, defaultActiveSubjects))
	subject.name, subject.action = r.Subject, r.Action
	if !slices.Equal(subject.relationships, r.Relationships) {
		subject.relationships = slices.Clone(r.Relationships)
	}
	if !subject.due && time.Since(subject.finished) >= refreshAfter {
		subject.due = true
		select {
		case p.wake <- struct{}{}:
		default:
		}
	}
	if p.options.PopularObjects > 0 {
		*touch(p.objects, r.Object, candidatesPerPlace*p.options.PopularObjects)++
	}
}

func (p *preemptor) leave() { p.left.Add(1) }

func touch[V any](list *simplelru.LRU[string, *V], key string, limit int) *V {
	value, found := list.Get(key)
	if !found {
		value = new(V)
		list.Add(key, value)
		if list.Len() > limit {
			list.RemoveOldest()
		}
	}
	return value
}

func (p *preemptor) run(ctx context.Context) {
	for {
		select {
		case <-p.wake:
		case <-ctx.Done():
			return
		}
		for done := false; !done; {
			seen := p.left.Load()
			if !sleep(ctx, idleAfter) {
				return
			}
			idle := func() bool { return p.entered.Load() == seen && ctx.Err() == nil }
			done = idle() && p.pass(ctx, idle)
		}
	}
}

// pass serves the subjects that are due, most recent first. It returns false if a request interrupted it.
func (p *preemptor) pass(ctx context.Context, idle func() bool) bool {
	p.mu.Lock()
	p.rank()
	due := slices.DeleteFunc(p.subjects.Values(), func(s *activeSubject) bool { return !s.due })
	p.mu.Unlock()

	for _, subject := range slices.Backward(due) {
		p.mu.Lock()
		request := eval.Request{Subject: subject.name, Action: subject.action, Relationships: subject.relationships}
		p.mu.Unlock()
		for ; subject.next < len(p.targets); subject.next++ {
			if !idle() {
				return false
			}
			request.Object = p.targets[subject.next]
			p.engine.guess(ctx, request)
		}
		p.mu.Lock()
		subject.due, subject.next, subject.finished = false, 0, time.Now()
		p.mu.Unlock()
	}
	return true
}

func (p *preemptor) rank() {
	listFull := len(p.targets) == len(p.options.Objects)+p.options.PopularObjects
	if listFull && time.Since(p.ranked) < refreshAfter {
		return
	}
	count := func(object string) *int {
		requests, _ := p.objects.Peek(object)
		return requests
	}
	popular := p.objects.Keys()
	slices.SortStableFunc(popular, func(a, b string) int { return *count(b) - *count(a) })
	if len(popular) > 0 && *count(popular[0]) > maxRequestCount {
		for _, requests := range p.objects.Values() {
			*requests /= 2
		}
	}
	p.targets = slices.Concat(p.options.Objects, popular[:min(len(popular), p.options.PopularObjects)])
	p.ranked = time.Now()
}

// guess adds a caching edge that no request has asked for. It records no history.
func (e *Engine) guess(ctx context.Context, request eval.Request) {
	view, err := e.system.View()
	if err != nil {
		return
	}
	var v eval.Evaluation
	if v.Start(view, &request) != nil {
		return
	}
	key := e.cache.keyOf(&v)
	if _, hit := e.cache.get(key, &v, peekCache); hit {
		return
	}
	key.shard.mu.Lock()
	room := key.shard.roomToSpare(key.hash, request.Subject, e.cache.now())
	key.shard.mu.Unlock()
	if !room {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, guessTimeout)
	defer cancel()
	defer v.Release()
	if v.MatchPrincipals(ctx) != nil || v.Matcher.Footprint.Fleeting {
		return // the request, if it comes, will have to search for itself
	}
	edge := e.cache.newEdge(key, &v)
	key.shard.mu.Lock()
	defer key.shard.mu.Unlock()
	key.shard.addSpare(key.hash, edge)
}
