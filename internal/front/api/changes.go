package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/rppm/rppm/internal/review"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/instant"
)

const (
	// maxScanned changes are some tenths of a second, after which a call with a narrow filter answers with what it has.
	maxScanned = 100_000
	// maxWait is below the idle limit of most proxies that could stand in between.
	maxWait = 5 * time.Minute
	// rereadAfter keeps the history of a busy sidecar, which also makes revisions, from waking a reader at each commit.
	rereadAfter = 50 * time.Millisecond
)

// Changes is the reply of GET /v1/changes.
type Changes struct {
	Changes []review.Change `json:"changes"`
	Next    string          `json:"next_page_token"`
	// More means that the trail goes on already, though nothing in the rest may be selected.
	More bool `json:"more"`
	// Pruned, on a call with no token, means that retention has taken the start of the trail.
	Pruned bool `json:"pruned,omitempty"`
}

// A trailPlace is what a page token holds. It names the last change that was passed, selected
// or not, and never a revision without one: a restored store could yet give that a change.
type trailPlace struct {
	Last store.Mark `json:"last"`
	// Reached is the store's revision, which only a restore lowers.
	Reached uint64 `json:"reached"`
}

type changeFilter struct {
	store.Filter
	entity, by string
	since      time.Time
}

// selects takes an erasure if it could have erased an edge that the filter selects.
func (f changeFilter) selects(c store.Change) bool {
	fits := func(wanted, given string) bool { return wanted == "" || wanted == given || given == "" }
	_, _, wantsHistory := schema.SplitHistoryLabel(f.Label)
	label := f.Label == "" || schema.LabelMatches(f.Label, c.Label) || wantsHistory && (c.Label == "" || schema.LabelMatches(c.Label, f.Label))
	return label && fits(f.From, c.From) && fits(f.To, c.To) && (fits(f.entity, c.From) || fits(f.entity, c.To)) &&
		(f.by == "" || f.by == c.By) && !c.At.Before(f.since)
}

// A trailReader is one call's progress.
type trailReader struct {
	filter  changeFilter
	size    int
	wait    time.Duration
	place   *trailPlace // nil until the first read, if there was no token
	fromNow bool
	asked   string
}

func newTrailReader(r *http.Request) (*trailReader, error) {
	filter, query, err := readFilter(r, "entity", "by", "since", "limit", "page_token", "wait", "start")
	if err != nil {
		return nil, err
	}
	t := &trailReader{filter: changeFilter{Filter: store.Filter(filter), entity: query.Get("entity"), by: query.Get("by")}, fromNow: query.Get("start") == "now"}
	for _, entity := range []string{filter.From, filter.To, t.filter.entity} {
		if _, _, err := schema.SplitEntity(entity); entity != "" && err != nil {
			return nil, badRequest("%v", err)
		}
	}
	if _, _, isHistory := schema.SplitHistoryLabel(filter.Label); filter.Label != "" && !isHistory && schema.CheckName(filter.Label) != nil {
		return nil, badRequest("%v", schema.CheckName(filter.Label))
	}
	if start := query.Get("start"); start != "" && start != "oldest" && !t.fromNow {
		return nil, badRequest("start is oldest or now")
	}
	if since := query.Get("since"); since != "" {
		if t.filter.since, err = instant.Parse(since); err != nil || !rfc3339.MatchString(since) {
			return nil, badRequest("since must be a time such as 2026-03-04T17:00:00Z, or a date")
		}
	}
	if t.wait, err = time.ParseDuration(cmp.Or(query.Get("wait"), "0s")); err != nil || t.wait < 0 || t.wait > maxWait {
		return nil, badRequest("wait must be a duration such as 30s, and %s at most", maxWait)
	}
	limit, err := readLimit(query)
	if err == nil {
		t.size, err = pageSize(limit)
	}
	if err != nil {
		return nil, err
	}
	// A token is good for any since, so that a reader can leave that out when it resumes.
	asked, _ := json.Marshal([]any{"changes", filter, t.filter.entity, t.filter.by}) // never fails for text
	t.asked = string(asked)
	t.place, err = decodeToken[*trailPlace](query.Get("page_token"), t.asked)
	return t, err
}

func readLimit(query url.Values) (int, error) {
	limit, err := strconv.Atoi(cmp.Or(query.Get("limit"), "0"))
	if err != nil || limit < 0 {
		return 0, badRequest("limit must be a whole number, and not negative")
	}
	return limit, nil
}

func (t *trailReader) read(s store.Snapshot, reply *Changes) (err error) {
	if t.place == nil {
		t.place = (&trailPlace{})
		if t.fromNow {
			t.place.Last, err = store.LastMark(s)
		} else {
			t.place.Last, err = store.Dropped(s)
			reply.Pruned = t.place.Last != store.Mark{}
		}
	}
	if err != nil {
		return err
	} else if s.Position().Revision < t.place.Reached {
		return store.ErrRestored
	}
	t.place.Reached = s.Position().Revision
	scanned := 0
	return store.ChangesAfter(s, t.place.Last, func(c store.Change) error {
		reply.More = scanned == maxScanned || len(reply.Changes) == t.size
		if reply.More {
			return store.ErrStop
		}
		scanned, t.place.Last = scanned+1, c.Mark()
		if t.filter.selects(c) {
			reply.Changes = append(reply.Changes, review.ChangeOf(c))
		}
		return nil
	})
}

func (s *server) listChanges(w http.ResponseWriter, r *http.Request) (any, error) {
	t, err := newTrailReader(r)
	if err != nil {
		return nil, err
	}
	defer liftDeadlines(w)()
	waiting, cancel := context.WithTimeout(r.Context(), t.wait)
	defer cancel()
	defer context.AfterFunc(s.stopping(r), cancel)()
	reply := Changes{Changes: []review.Change{}}
	for {
		ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
		err := s.graph.System().Read(ctx, func(snapshot store.Snapshot) error { return t.read(snapshot, &reply) })
		cancel()
		if errors.Is(err, store.ErrPruned) || errors.Is(err, store.ErrRestored) {
			return nil, statusError{http.StatusGone, fmt.Sprintf("%v; get a token with start=now, list the relationships, and go on from that token", err)}
		} else if err != nil {
			return nil, err
		}
		if len(reply.Changes) > 0 || waiting.Err() != nil || !reply.More && !s.awaitCommit(waiting, t.place.Reached) {
			reply.Next = encodeToken(t.place, t.asked)
			return reply, nil
		}
		reply.More = false
	}
}

// awaitCommit reports whether the trail is worth reading again. It gives up on a revision
// now and then, as a store that was restored may not reach it for long.
func (s *server) awaitCommit(ctx context.Context, after uint64) bool {
	const patience = 5 * time.Second
	select {
	case <-time.After(rereadAfter):
	case <-ctx.Done():
		return false
	}
	briefly, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return s.graph.WaitFor(briefly, after+1) == nil || briefly.Err() != nil && ctx.Err() == nil
}

// stopping returns a context that ends when the listener starts to shut down, so that a call which waits does not hold that up.
func (s *server) stopping(r *http.Request) context.Context {
	s.watchShutdown.Do(func() {
		s.shutdown = context.Background()
		if listener, served := r.Context().Value(http.ServerContextKey).(*http.Server); served {
			var stop context.CancelFunc
			s.shutdown, stop = context.WithCancel(s.shutdown)
			listener.RegisterOnShutdown(stop)
		}
	})
	return s.shutdown
}
