package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"path/filepath"
	"slices"
	"strings"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/pip"
)

const (
	narrowUsers   = 1000
	narrowResults = 100
	narrowRoute   = `routes:
  - match: GET /folders/{id}
    object: folder:{id}
    action: read
    accept: {query: []}
    narrow: {type: doc, action: read, into: query.id}
    filter: {items: ".", object: "doc:{item.id}", action: read}
`
)

func (b *bench) narrow() {
	small, closeSmall := b.narrowing(100_000)
	defer closeSmall()
	large, closeLarge := b.narrowing(1_000_000)
	defer closeLarge()
	us := inTurns(9, small, large)
	judge("in process, narrow to 100 of a million entities, against the same of 100,000", "2 times at most", us[1]/us[0] <= 2,
		"%.2f times (%.0f against %.0f µs)", us[1]/us[0], us[1], us[0])
}

// narrowing times a request of each user in turn. Each sees one folder through a group, and its documents lie far apart.
func (b *bench) narrowing(docs int) (measure func() float64, stop func()) {
	w, folders := &workload{}, docs/narrowResults
	add := func(fromType string, from int, label, toType string, to int) {
		w.edges = append(w.edges, pip.Relationship{From: fmt.Sprint(fromType, from), Label: label, To: fmt.Sprint(toType, to)})
	}
	for doc := range docs {
		add("folder:", doc%folders, "contains", "doc:", doc)
	}
	for folder := range folders {
		add("user:", folder, "member", "group:", folder)
		add("group:", folder, "viewer", "folder:", folder)
	}
	var requests []inbound.Request
	var narrowed []string
	for user := 0; user < folders; user += folders / narrowUsers {
		var pairs []string
		for doc := user; doc < docs; doc += folders {
			pairs = append(pairs, fmt.Sprint("id=", doc))
		}
		slices.Sort(pairs)
		path := fmt.Sprint("/folders/", user)
		narrowed = append(narrowed, path+"?"+strings.Join(pairs, "&"))
		requests = append(requests, inbound.Request{
			Method: http.MethodGet, Target: path, Reach: inbound.Follow, Envelope: noBody{},
			Headers: []inbound.Header{{Name: "x-user", Value: fmt.Sprint(user)}},
		})
	}

	text := strings.NewReplacer("routes:\n", narrowRoute, `object: "doc:*"`, `object: "*"`).Replace(driveConfig)
	cfg := must(config.Load(filepath.Join(b.project(w, text), "sidecar.yaml"), config.Everything))
	e, quiet := b.open(cfg, cfg.Cache), slog.New(slog.DiscardHandler)
	observer := must(observe.New(ctx, &settings.File{}, io.Discard, quiet))
	enforcer := pep.NewEnforcer(e.Engine, e.graph.System(), cfg.Parts().State, observer, quiet)
	measure = func() float64 {
		return micros(narrowUsers, func(i int) {
			request := requests[i]
			if enforcer.Check(ctx, observe.Proxy, &request).Rewrite.Target != narrowed[i] {
				check(errors.New("a request was narrowed wrongly"))
			}
		})
	}
	measure() // records each user's first permit
	return measure, e.close
}

// noBody is the envelope of a request of which only the body is ever asked for.
type noBody struct{ inbound.Envelope }

func (noBody) Body() (data []byte, whole bool) { return nil, true }
