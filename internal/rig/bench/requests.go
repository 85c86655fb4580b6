package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/pdp"
)

const requestRounds = 21

// A wholeBody is the envelope of a request that needs nothing else of one.
type wholeBody struct {
	inbound.Envelope
	data []byte
}

func (b wholeBody) Body() ([]byte, bool) { return b.data, true }

// requestRoutes has a route for each, and a pattern for each count of routes that select chooses among.
func requestRoutes(counts ...int) string {
	var routes strings.Builder
	routes.WriteString("routes:\n  - {match: POST /each, each: body.ids, object: 'doc:{item}', action: read, accept: {query: [], body: []}}\n")
	for _, count := range counts {
		for i := range count {
			fmt.Fprintf(&routes, "  - {match: POST /rpc/%d, select: {body.method: call, body.name: tool%04d}, object: 'doc:{body.id}', action: read}\n",
				count, i)
		}
	}
	return routes.String()
}

func (b *bench) requests() {
	const fewIDs, manyIDs, fewRoutes, manyRoutes = 100, 1000, 100, 1000
	w, quiet := b.small, slog.New(slog.DiscardHandler)
	text := strings.Replace(driveConfig, "routes:\n", requestRoutes(fewRoutes, manyRoutes), 1)
	cfg := must(config.Load(filepath.Join(b.project(w, text), "sidecar.yaml"), config.Everything))
	e := b.open(cfg, cfg.Cache)
	defer e.close()
	observer := must(observe.New(ctx, &settings.File{}, io.Discard, quiet))
	enforcer := pep.NewEnforcer(e.Engine, e.graph.System(), cfg.Parts().State, observer, quiet)
	user, docs := w.readerOf(manyIDs)

	post := func(target string, body []byte) {
		headers := []inbound.Header{
			{Name: "x-user", Value: strings.TrimPrefix(user, "user:")},
			{Name: "content-type", Value: "application/json"},
			{Name: "content-length", Value: strconv.Itoa(len(body))},
		}
		r := &inbound.Request{Method: http.MethodPost, Target: target, Headers: headers, Envelope: wholeBody{data: body}}
		if !enforcer.Check(ctx, observe.Proxy, r).Allowed {
			check(errors.New("a request was wrongly refused"))
		}
	}
	listOf := func(count int) []byte {
		ids := make([]string, count)
		for i := range ids {
			ids[i] = strings.TrimPrefix(docs[i], "doc:")
		}
		return must(json.Marshal(map[string]any{"ids": ids}))
	}
	each := func(count int) func() float64 {
		body := listOf(count)
		post("/each", body) // fills the cache, and records the history
		return func() float64 { return micros(20_000/count, func(int) { post("/each", body) }) }
	}
	short := listOf(fewIDs)
	least := func() float64 {
		return micros(200, func(int) {
			var parsed struct{ IDs []string }
			check(json.Unmarshal(short, &parsed))
			for _, doc := range docs[:len(parsed.IDs)] {
				if !must(e.Decide(ctx, pdp.Request{Subject: user, Object: doc, Action: "read"})).CacheHit {
					check(errors.New("the cache was not used"))
				}
			}
		})
	}
	us := inTurns(requestRounds, least, each(fewIDs), each(manyIDs))
	judge("in process, each over 100 cached ids, against parsing the body and 100 cached decisions", "1.5 times at most", us[1]/us[0] <= 1.5,
		"%.2f times (%.0f against %.0f µs)", us[1]/us[0], us[1], us[0])
	judge("in process, each over ten times the ids", "12 times at most", us[2]/us[1] <= 12, "%.1f times (%.0f µs)", us[2]/us[1], us[2])

	among := func(count int) func() float64 {
		bodies := make([][]byte, count)
		for i := range bodies {
			bodies[i] = fmt.Appendf(nil, `{"method": "call", "name": "tool%04d", "id": %q}`, i, strings.TrimPrefix(docs[0], "doc:"))
		}
		target := fmt.Sprint("/rpc/", count)
		return func() float64 { return micros(5000, func(i int) { post(target, bodies[i%count]) }) }
	}
	us = inTurns(requestRounds, among(fewRoutes), among(manyRoutes))
	judge("in process, select among 1,000 routes, against 100", "1.2 times at most", us[1]/us[0] <= 1.2,
		"%.2f times (%.1f against %.1f µs)", us[1]/us[0], us[1], us[0])
}

// readerOf returns a user who may read so many documents, and those documents.
func (w *workload) readerOf(count int) (user string, docs []string) {
	for _, p := range w.pairs {
		docs = docs[:0]
		for _, doc := range w.docs {
			if w.allows(p.user, doc) {
				docs = append(docs, doc)
			}
		}
		if len(docs) >= count {
			return p.user, docs[:count]
		}
	}
	check(fmt.Errorf("no user may read %d documents", count))
	return "", nil
}
