package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"syscall"

	filter "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/ext_proc/v3"
	proc "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/pdp"
)

// procFloor is an ext_proc server that does nothing, and turns off every later message.
type procFloor struct {
	proc.UnimplementedExternalProcessorServer
}

func (procFloor) Process(stream proc.ExternalProcessor_ProcessServer) error {
	if _, err := stream.Recv(); err != nil {
		return err
	}
	return stream.Send(&proc.ProcessingResponse{
		Response:     &proc.ProcessingResponse_RequestHeaders{RequestHeaders: &proc.HeadersResponse{}},
		ModeOverride: &filter.ProcessingMode{ResponseHeaderMode: filter.ProcessingMode_SKIP},
	})
}

func (b *bench) answers() {
	b.throughExtProc()
	b.filtering()
}

func (b *bench) throughExtProc() {
	backend := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer backend.Close()
	nothing, sidecar := b.startFloor(), b.start(b.project(b.small, driveConfig))
	defer nothing.stop()
	defer sidecar.stop()
	var sides []func() float64
	for _, processor := range []*target{nothing, sidecar} {
		envoy := must(harness.StartEnvoy(b.scratch, "examples/answers/envoy.yaml", processor.address, backend.Listener.Addr().String()))
		defer envoy.Stop(syscall.SIGKILL)
		side := func() float64 {
			return rate(inFlight, 4*hotPairs, func(i int) {
				p := b.small.pairs[2*i%hotPairs] // allowed, so that each request goes all the way to the backend
				p.verify(must(harness.Call(http.MethodGet, "http://"+envoy.Address+p.path(), "", "X-User", p.userID())).Status == http.StatusOK)
			})
		}
		side()
		sides = append(sides, side)
	}
	r := inTurns(grpcRounds, sides...)
	judge("through Envoy's ext_proc, a route that needs no answer, against a do-nothing server", "0.90 or more", r[1]/r[0] >= 0.90, "%.2f (%.0f against %.0f a second)", r[1]/r[0], r[1], r[0])
}

const listRoute = `routes:
  - {match: "GET /lists/{id}", object: "doc:{id}", action: read, filter: {items: ".", object: "doc:{item.id}", action: read}}
`

func (b *bench) filtering() {
	const few, many = 1000, 10_000
	w, quiet := b.small, slog.New(slog.DiscardHandler)
	cfg := must(config.Load(filepath.Join(b.project(w, strings.Replace(driveConfig, "routes:\n", listRoute, 1)), "sidecar.yaml"), config.Everything))
	e := b.open(cfg, cfg.Cache)
	defer e.close()
	enforcer := pep.NewEnforcer(e.Engine, e.graph.System(), cfg.Parts().State, must(observe.New(ctx, &settings.File{}, io.Discard, quiet)), quiet)
	asker := w.pairs[0]
	list := func(count int) (whole, permitted []byte) {
		var all, kept []string
		for i, doc := range w.docs[:count] {
			item := fmt.Sprintf(`{"id":%q,"title":"Notes on the meeting of week %d","tags":["plan","draft"],"size":%d,"author":{"id":%d,"name":"Ana"}}`, strings.TrimPrefix(doc, "doc:"), i, 31*i, i)
			all = append(all, item)
			if w.allows(asker.user, doc) {
				kept = append(kept, item)
			}
		}
		return []byte("[" + strings.Join(all, ",") + "]"), []byte("[" + strings.Join(kept, ",") + "]")
	}
	filtered := func(count int) func() float64 {
		body, want := list(count)
		return func() float64 {
			return micros(50*few/count, func(int) {
				v := enforcer.Check(ctx, observe.Proxy, &inbound.Request{
					Method: http.MethodGet, Target: "/lists/" + strings.TrimPrefix(asker.doc, "doc:"), Reach: inbound.Follow,
					Headers: []inbound.Header{{Name: "x-user", Value: asker.userID()}},
				})
				if !bytes.Equal(v.Followup.Answered(ctx, &inbound.Answer{Origin: inbound.FromBackend, Status: http.StatusOK, Body: body}).Body, want) {
					check(errors.New("a list was filtered wrongly"))
				}
			})
		}
	}
	body, _ := list(few)
	least := func() float64 {
		return micros(50, func(int) {
			for _, doc := range w.docs[:few] {
				if !must(e.Decide(ctx, pdp.Request{Subject: asker.user, Object: doc, Action: "read", DryRun: true})).CacheHit {
					check(errors.New("the cache was not used"))
				}
			}
			if !json.Valid(body) {
				check(errors.New("the list is not JSON"))
			}
		})
	}
	short, long := filtered(few), filtered(many)
	long() // fills the cache
	us := inTurns(15, least, short, long)
	judge("in process, filtering 1,000 items, against json.Valid and 1,000 cached decisions", "3 times at most", us[1]/us[0] <= 3, "%.1f times (%.2f against %.2f ms)", us[1]/us[0], us[1]/1000, us[0]/1000)
	judge("in process, filtering ten times the items", "12 times at most", us[2]/us[1] <= 12, "%.1f times (%.1f ms)", us[2]/us[1], us[2]/1000)
}
