package api

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/review"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/pdp"
)

const (
	// maxReviews bounds the cores and the memory that listings take from decisions. Others wait their turn.
	maxReviews = 4
	// progressEvery is often enough to watch, and keeps a quiet listing's connection from looking idle.
	progressEvery = 250 * time.Millisecond
	// A listing of a billion grants takes some minutes. A diff runs a policy that the caller chose, so it gets less.
	accessTimeout, diffTimeout = time.Hour, 5 * time.Minute
	// maxHistoryLabels is more than a policy reads.
	maxHistoryLabels = 10_000
)

// MayDependHeader tells a client, before the first row, whether a table of them needs a column for depends_on.
const MayDependHeader = "Rppm-May-Depend"

// A Line is one of a listing: a row, its progress, or its last.
type Line struct {
	*review.Row
	Progress *Progress       `json:"progress,omitempty"`
	End      *review.Summary `json:"end,omitempty"`
	Error    string          `json:"error,omitempty"`
}

// Progress counts subjects.
type Progress struct {
	Done  int `json:"done"`
	Total int `json:"total"`
}

// world returns the configuration in force with the latest state, both of one moment.
func (s *server) world(ctx context.Context) (*review.World, error) {
	ctx, cancel := context.WithTimeout(source.WithArrival(ctx, time.Now()), requestTimeout/2)
	defer cancel()
	for system := s.graph.System(); ; {
		if err := system.CatchUp(ctx, false); err != nil {
			return nil, err
		}
		view, err := system.View()
		if parts := s.parts(); err != nil {
			return nil, err
		} else if eval.PolicyOf(view).Origin == parts.State.Policy {
			return &review.World{Rulebook: review.RulebookOf(parts.Settings, parts.State.Rego), View: view}, nil
		}
		select {
		case <-time.After(10 * time.Millisecond):
		case <-ctx.Done():
			return nil, pdp.ErrSuperseded
		}
	}
}

// takeTurn waits for one of the places for a review.
func (s *server) takeTurn(ctx context.Context) (leave func(), err error) {
	select {
	case s.reviews <- struct{}{}:
		return func() { <-s.reviews }, nil
	case <-time.After(requestTimeout / 3):
		return nil, statusError{http.StatusTooManyRequests, fmt.Sprintf("%d listings are under way already; try again when one has ended", maxReviews)}
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// readQuery is strict, because a parameter that is misspelt would select more.
func readQuery(r *http.Request, keys ...string) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, badRequest("the query is malformed: %v", err)
	}
	for key, values := range query {
		if !slices.Contains(keys, key) {
			return nil, badRequest("unknown parameter %.80q; this route takes %s", key, strings.Join(keys, ", "))
		} else if len(values) > 1 {
			return nil, badRequest("parameter %s is repeated", key)
		}
	}
	return query, nil
}

var errEnough = errors.New("the limit is reached")

// A listing streams rows. Until its first line has gone out, an error can still be a status.
type listing struct {
	stream
	buffered  *bufio.Writer
	lines     *json.Encoder
	selection review.Selection
	limit     int
	rows      int
	reported  time.Time
}

// A listingKind says how the routes that stream rows differ.
type listingKind struct {
	// stops ends the review at the limit. Otherwise it goes on, to count the rows that are dropped.
	stops    bool
	timeout  time.Duration
	moreKeys []string
}

type runReview func(context.Context, *review.World, review.Selection, review.Output) (review.Summary, error)

// streamRows runs a review. Past the limit, rows are dropped.
func (s *server) streamRows(w http.ResponseWriter, r *http.Request, kind listingKind, run runReview) (any, error) {
	query, err := readQuery(r, append([]string{"subject", "action", "object", "limit"}, kind.moreKeys...)...)
	if err != nil {
		return nil, err
	}
	via := query.Get("via")
	if query.Has("via") && via != "true" && via != "false" {
		return nil, badRequest("via is true or false, not %.80q", via)
	}
	l := &listing{stream: stream{w: w}}
	l.selection = review.Selection{Subject: query.Get("subject"), Action: query.Get("action"), Object: query.Get("object")}
	l.selection.Via = via == "true"
	if l.limit, err = readLimit(query); err != nil {
		return nil, err
	}
	leave, err := s.takeTurn(r.Context())
	if err != nil {
		return nil, err
	}
	defer leave()
	world, err := s.world(r.Context())
	if err != nil {
		return nil, err
	}
	defer liftDeadlines(w)()
	ctx, cancel := context.WithTimeout(r.Context(), kind.timeout)
	defer cancel()
	defer context.AfterFunc(s.stopping(r), cancel)()
	w.Header().Set("Content-Type", "application/jsonl")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if world.MayDepend() {
		w.Header().Set(MayDependHeader, "true")
	}
	l.buffered, l.reported = bufio.NewWriterSize(l, 64<<10), time.Now()
	l.lines = json.NewEncoder(l.buffered)
	l.lines.SetEscapeHTML(false)
	summary, err := run(ctx, world, l.selection, review.Output{Progress: l.progress, Row: func(row review.Row) error {
		l.rows++
		if l.limit == 0 || l.rows <= l.limit {
			return l.lines.Encode(&row)
		} else if kind.stops {
			return errEnough
		}
		return nil
	}})
	if errors.Is(ctx.Err(), context.DeadlineExceeded) && err != nil {
		err = fmt.Errorf("the list took longer than the limit of %s; narrow it: %w", kind.timeout, err)
	}
	last := Line{End: &summary}
	summary.Truncated = l.limit > 0 && l.rows > l.limit
	if err != nil && !errors.Is(err, errEnough) {
		last = (Line{Error: err.Error()})
		if !l.started {
			return nil, err
		}
	}
	_, _ = l.lines.Encode(last), l.buffered.Flush() // a client that has gone needs no answer
	return nil, nil
}

// Write lifts the deadlines again, as the next row may be long in coming.
func (l *listing) Write(p []byte) (int, error) {
	count, err := l.stream.Write(p)
	if err == nil {
		err = http.NewResponseController(l.w).Flush()
	}
	liftDeadlines(l.w)
	return count, err
}

func (l *listing) progress(done, total int) error {
	if time.Since(l.reported) < progressEvery {
		return nil
	}
	l.reported = time.Now()
	return errors.Join(l.lines.Encode(Line{Progress: &Progress{done, total}}), l.buffered.Flush())
}

func (s *server) listAccess(w http.ResponseWriter, r *http.Request) (any, error) {
	return s.streamRows(w, r, listingKind{stops: true, timeout: accessTimeout, moreKeys: []string{"via"}}, review.Access)
}

func (s *server) diff(w http.ResponseWriter, r *http.Request) (any, error) {
	var body struct {
		Config string `json:"config"`
	}
	if err := s.readJSON(w, r, &body, true); err != nil {
		return nil, err
	}
	compare := func(ctx context.Context, old *review.World, selection review.Selection, out review.Output) (review.Summary, error) {
		book, err := old.WithPasted(body.Config)
		if err != nil {
			return review.Summary{}, err
		}
		next, err := review.Build(ctx, book, review.Facts{Relationships: old.View, History: review.StoredHistory(ctx, s.graph.System())})
		if err != nil {
			return review.Summary{}, err
		}
		return review.Diff(ctx, old, next, selection, out)
	}
	return s.streamRows(w, r, listingKind{timeout: diffTimeout}, compare)
}

func (s *server) state(w http.ResponseWriter, r *http.Request) (any, error) {
	query, err := readQuery(r, "history")
	if err != nil {
		return nil, err
	}
	labels := strings.Fields(query.Get("history"))
	for _, label := range labels {
		if _, _, isHistory := schema.SplitHistoryLabel(label); !isHistory || len(labels) > maxHistoryLabels {
			return nil, badRequest("history takes up to %d labels such as allowed(pay), with spaces between them", maxHistoryLabels)
		}
	}
	leave, err := s.takeTurn(r.Context())
	if err != nil {
		return nil, err
	}
	defer leave()
	world, err := s.world(r.Context())
	if err != nil {
		return nil, err
	}
	w.Header().Set("Content-Type", "application/jsonl")
	out, facts := &stream{w: w}, review.Facts{Relationships: world.View, History: review.StoredHistory(r.Context(), s.graph.System())}
	if err = review.WriteState(out, world.Rulebook, facts, append(labels, world.View.Setup.Reads...)); err != nil && out.started {
		s.log.Error("a download of the state broke off", "error", err)
		panic(http.ErrAbortHandler) // the status has gone; only a broken connection can still tell the client
	}
	return nil, err
}

// lookBack adds to an explanation what only the trail knows.
func (s *server) lookBack(ctx context.Context, x *review.Explanation, request eval.Request, since time.Time) error {
	if since.IsZero() {
		x.AddExpired(ctx, s.graph.System(), s.graph.System().Latest())
		return nil
	}
	world, err := s.world(ctx)
	if err == nil {
		x.Since, err = review.ChangesSince(ctx, s.graph.System(), world, request, since)
	}
	return err
}
