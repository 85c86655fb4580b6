package test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const (
	wholeList = `[ {"id":"secret","text":"LEAK"}, {"id" : "mine", "n": 1.50, "t":"\u00e9<"}, {"id":1}, {"id":"unknown"} ]`
	anasList  = `[{"id" : "mine", "n": 1.50, "t":"\u00e9<"},{"id":1}]`
)

// obliging honours ranges, conditions and compression, as a file server would.
func obliging(w http.ResponseWriter, r *http.Request) {
	body := wholeList
	if strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
		body = gzipped(body)
		w.Header().Set("Content-Encoding", "gzip")
	}
	for pair := range slices.Chunk([]string{
		"Content-Type", "application/json", "Etag", `"LEAK"`, "X-Total-Count", "4", "Cache-Control", "public, max-age=600",
		"Cdn-Cache-Control", "max-age=600", "Surrogate-Control", "max-age=600", "X-Kept", "yes",
		"Content-Range", "LEAK 0-3/319",
	}, 2) {
		w.Header().Set(pair[0], pair[1])
	}
	http.ServeContent(w, r, "", time.Unix(1e9, 0), strings.NewReader(body))
}

func TestNoWayOfAskingGetsAnUnpermittedItem(t *testing.T) {
	onEachFollower(t, "", func(t *testing.T, s *stage) {
		for _, headers := range [][]string{
			nil, {"Accept-Encoding", "gzip, br"}, {"Range", "bytes=2-30"}, {"Range", "bytes=0-", "If-Range", `"LEAK"`}, {"If-None-Match", `"LEAK"`},
			{"If-Match", `"other"`}, {"If-Modified-Since", time.Now().UTC().Format(http.TimeFormat)}, {"Connection", "accept-encoding", "Accept-Encoding", "gzip"},
		} {
			for method, want := range map[string]string{"GET": anasList, "HEAD": ""} {
				reply := s.expect(200, "ana", method+" /docs", obliging, headers...)
				Equal(t, []string{reply.Body, reply.Header.Get("Cache-Control"), reply.Header.Get("X-Kept")}, []string{want, "private, no-store", "yes"})
				Lacks(t, fmt.Sprint(reply.Header), "LEAK", "max-age", "Total", "Last-Modified", fmt.Sprintf("Length:[%d]", len(wholeList)))
			}
		}
		Equal(t, s.expect(200, "eve", "GET /docs", obliging).Body, "[]")
		Equal(t, s.expect(200, "ana", "GET /docs", gives(200, gzipped(wholeList), "Content-Encoding", "gzip")).Body, anasList)
		Equal(t, s.expect(200, "ana", "GET /docs", func(w http.ResponseWriter, _ *http.Request) { // in pieces, with a trailer
			w.Header().Set("Trailer", "X-Sum")
			for _, piece := range strings.SplitAfter(wholeList, ",") {
				_, _ = io.WriteString(w, piece)
				w.(http.Flusher).Flush()
			}
			w.Header().Set("X-Sum", "4")
		}).Body, anasList)
		Equal(t, s.expect(200, "ana", `POST /search {"q":"a"}`, gives(200, `{"count":3,"data":{"total":3,"hits":["secret",1,"mine"],"page":1},"x":[2]}`)).Body,
			`{"data":{"hits":[1,"mine"],"page":1},"x":[2]}`)
		s.expect(204, "ana", "GET /docs", gives(204, ""))
		Equal(t, s.expect(200, "ana", "GET /docs", gives(200, "null")).Body, "null")
		Equal(t, s.expect(404, "ana", "GET /docs", gives(404, "no such page")).Body, "no such page")
		Equal(t, s.expect(302, "ana", "GET /docs", gives(302, "", "Location", "/docs/secret")).Header.Get("Location"), "/docs/secret")
		s.expect(403, "ana", "GET /docs/secret", nil)

		for name, script := range map[string]http.HandlerFunc{
			"CSV":            gives(200, "id,text\nsecret,LEAK", "Content-Type", "text/csv"),
			"JSONP":          gives(200, "f("+wholeList+")", "Content-Type", "text/javascript"),
			"two documents":  gives(200, "[]\n"+wholeList),
			"brotli":         gives(200, wholeList, "Content-Encoding", "br"),
			"gzip twice":     gives(200, gzipped(gzipped(wholeList)), "Content-Encoding", "gzip"),
			"a gzip bomb":    gives(200, gzipped(wholeList+strings.Repeat(" ", 17<<20)), "Content-Encoding", "gzip"),
			"a range":        gives(206, `[{"id":1}]`, "Content-Range", "bytes 0-9/100"),
			"an object":      gives(200, `{"id":"secret","text":"LEAK"}`),
			"no body":        gives(200, ""),
			"too many items": gives(200, "["+strings.Repeat("0,", 100_000)+"0]"),
			"UTF-16":         gives(200, wholeList, "Content-Type", "application/json; charset=utf-16"),
			"two types":      gives(200, wholeList, "Content-Type", "application/json", "Content-Type", "text/csv"),
			"a page":         gives(200, "<p>LEAK", "Content-Type", "text/html"),
		} {
			reply := Must(s.try(t.Context(), "ana", "GET /docs", script))(t)
			Equal(t, [3]any{name, reply.Status, strings.Contains(reply.Body, "LEAK")}, [3]any{name, 502, false})
		}
		s.expect(502, "ana", `POST /search {"q":"a"}`, gives(200, `{"data":{"hits":["secret"],"hits":[]}}`))
		for _, script := range []http.HandlerFunc{
			gives(200, wholeList+strings.Repeat(" ", 17<<20)),
			func(w http.ResponseWriter, r *http.Request) {
				gives(200, wholeList, "Content-Length", "9999")(w, r)
				w.(http.Flusher).Flush()
				hangsUp(w, r)
			},
		} {
			reply, _ := s.try(t.Context(), "ana", "GET /docs", script)
			Equal(t, [2]bool{reply.Status == 200, strings.Contains(reply.Body, "LEAK")}, [2]bool{})
		}
		if strings.Contains(t.Name(), "proxy") { // the shipped Envoy passes no upgrade at all
			s.expect(400, "ana", "GET /docs", nil, "Connection", "upgrade", "Upgrade", "websocket")
		}
		Lacks(t, strings.Join(s.history(""), "\n"), "(read) doc:mine", "succeeded")
		Equal(t, len(s.unsettled()), 0)
	})
}

func TestAnItemWithNoUsableIDIsDroppedAndCounted(t *testing.T) {
	onEachFollower(t, "", func(t *testing.T, s *stage) {
		unusable := []string{
			`{"text":"LEAK"}`, `{"ID":1}`, `{"id":true}`, `{"id":null}`, `{"id":{}}`, `{"id":""}`, `{"id":"a\n"}`, `{"id":"\ud800"}`,
			`{"id":"secret","\u0069d":1}`, `{"id":1,"ID":"secret"}`, `{"id":"` + strings.Repeat("x", 1025) + `"}`, wholeList, "null", "1",
		}
		list := `[` + strings.Join(unusable, ",") + `,{"id":"*"},{"id":1}]`
		Equal(t, s.expect(200, "ana", "GET /docs", gives(200, list)).Body, `[{"id":1}]`)
		Equal(t, s.metric(`rppm_filter_items_total{result="unreadable"}`), float64(len(unusable)))
		Contains(t, s.Log(), "item 0: {item.id} is missing")
	})
}

func TestJSONUnderAnotherLabelIsFilteredWhereItHasOneReading(t *testing.T) {
	onEachFollower(t, "", func(t *testing.T, s *stage) {
		s.expect(201, "ana", "POST /docs", gives(201, `{"id": "é", "draft": {"id": 2}}`, "Content-Type", "text/html; charset=utf-8"))
		for _, c := range [][3]string{
			{"text/html; charset=utf-8", `[{"id":"secret"},{"id":"é"}]`, `[{"id":"é"}]`},
			{"application/json;charset=ISO-8859-1", wholeList, anasList},
			{"text/plain;charset=ISO-8859-1", "[{\"id\":1,\"by\":\"M\xfcller\"},{\"id\":\"secret\"}]", "[{\"id\":1,\"by\":\"M\xfcller\"}]"},
			// The bytes of the first id are Ana's document in UTF-8, and another in ISO-8859-1.
			{"application/json;charset=ISO-8859-1", `[{"id":"é"},{"id":"\u00e9"}]`, `[{"id":"\u00e9"}]`},
		} {
			Equal(t, s.expect(200, "ana", "GET /docs", gives(200, c[1], "Content-Type", c[0])).Body, c[2])
		}
	})
}

func TestNobodyWaitsForTheEndOfAStream(t *testing.T) {
	// firstOf returns as soon as the client has the headers and one byte, while the backend's answer goes on.
	firstOf := func(t *testing.T, s *stage, line string, status int, contentType string) int {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		response := Must(s.send(ctx, "ana", line, func(w http.ResponseWriter, r *http.Request) { //nolint:bodyclose // below
			gives(status, "data: LEAK\n\n", "Content-Type", contentType)(w, r)
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		}))(t)
		defer response.Body.Close()
		Must(response.Body.Read(make([]byte, 1)))(t)
		return response.StatusCode
	}
	for mode, want := range map[string]int{"enforce": 502, "monitor": 200} {
		onEachFollower(t, "mode: "+mode, func(t *testing.T, s *stage) {
			for _, stream := range []string{"text/event-stream", "application/x-ndjson", "application/stream+json"} {
				Equal(t, firstOf(t, s, "GET /docs", 200, stream), want)
			}
			Equal(t, firstOf(t, s, "POST /docs", 201, "text/event-stream"), 201)
			Equal(t, s.onlyUnsettled().Action, "create")
		})
	}
}

func TestRegoSeesTheListRequestForEachItem(t *testing.T) {
	for _, name := range followers {
		s := newStage(t, frontEnds[name], "")
		s.reloadAfter("success", func() {
			OK(t, harness.WriteFiles(s.dir, map[string]string{"a.rego": `package rppm
default allow := {"allowed": true, "response_headers_to_add": {"x-kept": "too"}}
allow := false if input.parsed_query.veto == [input.resource.id]
allow := 7 if {
	input.parsed_query.fail
	input.action.name == "read"
}
`}))
			s.rewrite("sidecar.yaml", "decision_timeout:", "rego: {files: a.rego, timeout: 30s}\ndecision_timeout:")
		})
		reply := s.expect(200, "ana", "GET /docs?veto=mine", obliging)
		Equal(t, [2]any{reply.Body, reply.Header["X-Kept"]}, [2]any{`[{"id":1}]`, []string{"yes", "too"}})
		Equal(t, s.expect(200, "ana", "GET /docs/1", obliging).Header["X-Kept"], []string{"yes", "too"})
		Lacks(t, s.expect(503, "ana", "GET /docs?fail=1", obliging).Body, "LEAK", "mine")
	}
}

func TestAReloadInMidAnswerFiltersByTheNewPolicy(t *testing.T) {
	onEachFollower(t, "", func(t *testing.T, s *stage) {
		finish := s.inFlight(t.Context(), "fay", "GET /docs", obliging)
		s.reloadAfter("success", func() { s.rewrite("sidecar.yaml", "match: views | edits", "match: edits") })
		Equal(t, finish().Body, "[]")
	})
}

func TestASidecarThatEndsInMidAnswerLetsNothingOut(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		for _, afterHeaders := range []bool{false, true} {
			onEachFollower(t, "shutdown: {delay: 0s, timeout: 50ms}", func(t *testing.T, s *stage) {
				p, resume := newPause(t)
				go func() {
					<-p.reached
					time.Sleep(50 * time.Millisecond) // so that the headers are likely to be in; the test holds either way
					_ = s.Stop(signal)
					resume()
				}()
				reply, _ := s.try(t.Context(), "ana", "GET /docs", func(w http.ResponseWriter, r *http.Request) {
					if afterHeaders {
						_, _ = io.WriteString(w, wholeList[:40])
						w.(http.Flusher).Flush()
					}
					p.then(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, wholeList) })(w, r)
				})
				Equal(t, [2]bool{reply.Status == 200, strings.Contains(reply.Body, "LEAK")}, [2]bool{})
			})
		}
	}
}

func TestAnEnvoyFilterThatIsSetUpWronglyLetsNothingOut(t *testing.T) {
	const shipped = "processing_mode: {request_body_mode: BUFFERED_PARTIAL, response_body_mode: BUFFERED}"
	s := newStage(t, frontEnds["proxy"], "")
	for _, c := range []struct {
		filter, logged string
		overrides      bool
		plain          int // the status of a route that needs no answer
	}{
		{"processing_mode: {}", "must be BUFFERED, not NONE", false, 200},
		{"processing_mode: {response_body_mode: STREAMED}", "must be BUFFERED, not STREAMED", true, 200},
		{"processing_mode: {response_body_mode: BUFFERED_PARTIAL}", "must be BUFFERED, not BUFFERED_PARTIAL", true, 200},
		{"processing_mode: {response_body_mode: BUFFERED, response_header_mode: SKIP}", "response_header_mode must be SEND", false, 200},
		{"processing_mode: {response_body_mode: BUFFERED, request_header_mode: SKIP}", "request_header_mode must be SEND", true, 503},
		{"processing_mode: {response_body_mode: FULL_DUPLEX_STREAMED, response_trailer_mode: SEND}", "and response_body_mode BUFFERED", true, 503},
		{shipped + "\n                      mutation_rules: {disallow_all: true}", "", true, 200},
		{shipped + "\n                      forward_rules: {disallowed_headers: {patterns: [{exact: ':status'}]}}", "forward_rules must let", true, 200},
	} {
		s.address = extProcWith(shipped, c.filter, "allow_mode_override: true", fmt.Sprint("allow_mode_override: ", c.overrides))(t, s.sidecar, s.backend.Listener.Addr().String())
		for _, headers := range [][]string{nil, {"Accept-Encoding", "gzip"}, {"Range", "bytes=2-30"}} {
			reply, err := s.try(t.Context(), "ana", "GET /docs", obliging, headers...)
			Equal(t, [3]any{c.filter, err == nil && reply.Status/100 == 2, strings.Contains(reply.Body, "LEAK")}, [3]any{c.filter, false, false})
		}
		s.expect(c.plain, "ana", "GET /docs/1", gives(200, "{}"))
		Contains(t, s.Log(), c.logged)
	}
}

func TestAFrontEndThatCannotSeeTheAnswerRefusesAndRecordsNothing(t *testing.T) {
	for _, name := range []string{"Envoy as shipped", "Envoy over HTTP"} {
		s := newStage(t, frontEnds[name], "history: {sync: always}", `, where: {step: submit|approve|pay}, object: "invoice:{id}", action: "{step}", withdraw_on: [4xx, 500]`, `, object: "invoice:{id}", action: "{step}"`)
		for _, line := range []string{"GET /docs", "POST /docs", "GET /files/0", "PUT /docs/1/views/ben", "POST /invoices/1/submit"} {
			s.expect(503, "ana", line, nil)
		}
		Equal(t, [2]int{len(s.history("")), len(s.unsettled())}, [2]int{})
		Contains(t, s.Log(), "routes[3] needs the answer, which this front end cannot see")
		s.expect(200, "ana", "POST /invoices/1/pay", gives(200, ""))
	}
}
