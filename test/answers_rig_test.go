package test

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/rand"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/rppm/rppm/internal/front/api"
	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pip"
)

// followers are the front ends that see the answer.
var followers = []string{"proxy", "ext_proc as shipped", "ext_proc with fixed modes"}

func answersProject(t *testing.T, more string, pairs ...string) string {
	return project(t, more, map[string]string{
		"sidecar.yaml":      Must(harness.Rewrite("testdata/answers/sidecar.yaml", pairs...))(t),
		"relationships.csv": Must(harness.Rewrite("testdata/answers/relationships.csv"))(t),
	})
}

// A stage is a sidecar with a front end, and a backend that answers each request as the test says.
type stage struct {
	sidecar
	address string
	backend *httptest.Server
	scripts sync.Map // by the request's X-Script
}

func newStage(t *testing.T, front frontEnd, more string, pairs ...string) *stage {
	return newStageOf(t, answersProject, front, more, pairs...)
}

func newStageOf(t *testing.T, project func(*testing.T, string, ...string) string, front frontEnd, more string, pairs ...string) *stage {
	s := &stage{}
	s.backend = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		script, _ := s.scripts.Load(r.Header.Get("X-Script"))
		script.(http.HandlerFunc)(w, r)
	}))
	s.backend.Config.Protocols = &http.Protocols{}
	s.backend.Config.Protocols.SetHTTP1(true)
	s.backend.Config.Protocols.SetUnencryptedHTTP2(true)
	s.backend.Start()
	t.Cleanup(s.backend.Close)
	backend := s.backend.Listener.Addr().String()
	s.sidecar = serve(t, project(t, strings.ReplaceAll(front.config, "BACKEND", backend)+"\n"+more, pairs...))
	s.address = front.start(t, s.sidecar, backend)
	return s
}

func onEachFollower(t *testing.T, more string, test func(t *testing.T, s *stage), pairs ...string) {
	for _, name := range followers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newStage(t, frontEnds[name], more, pairs...))
		})
	}
}

// plainClient neither asks for gzip nor unpacks it, and shows each request's own fate.
var plainClient = &http.Client{Transport: &http.Transport{DisableCompression: true, DisableKeepAlives: true}, CheckRedirect: harness.Client.CheckRedirect}

// try is send for a whole reply.
func (s *stage) try(ctx context.Context, user, line string, script http.HandlerFunc, headers ...string) (harness.Reply, error) {
	response, err := s.send(ctx, user, line, script, headers...) //nolint:bodyclose // Read does
	if err != nil {
		return harness.Reply{}, err
	}
	return harness.Read(response)
}

// send sends "METHOD TARGET [BODY]". A nil script means that the backend must not be reached.
func (s *stage) send(ctx context.Context, user, line string, script http.HandlerFunc, headers ...string) (*http.Response, error) {
	key, parts := s.register(line, script), append(strings.SplitN(line, " ", 3), "")
	request, err := http.NewRequestWithContext(ctx, parts[0], "http://"+s.address+parts[1], strings.NewReader(parts[2]))
	if err != nil {
		return nil, err
	}
	for pair := range slices.Chunk(append([]string{"X-Script", key, "X-User", user, "Content-Type", "application/json"}, headers...), 2) {
		if pair[1] != "" {
			request.Header.Set(pair[0], pair[1])
		}
	}
	return plainClient.Do(request)
}

// register returns the value of X-Script that has the backend run a script.
func (s *stage) register(line string, script http.HandlerFunc) string {
	if script == nil {
		script = func(http.ResponseWriter, *http.Request) { s.t.Errorf("%.80s reached the backend", line) }
	}
	key := rand.Text()
	s.scripts.Store(key, script)
	return key
}

func (s *stage) expect(status int, user, line string, script http.HandlerFunc, headers ...string) harness.Reply {
	s.t.Helper()
	reply := Must(s.try(s.t.Context(), user, line, script, headers...))(s.t)
	if reply.Status != status {
		s.t.Fatalf("%s %.80s: got %d %.200s, want %d\n%s", user, line, reply.Status, reply.Body, status, s.Log())
	}
	return reply
}

// gives is a script. Headers come as name, value, name, value.
func gives(status int, body string, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		for pair := range slices.Chunk(headers, 2) {
			w.Header().Add(pair[0], pair[1])
		}
		if w.Header().Get("Content-Type") == "" {
			w.Header().Set("Content-Type", "application/json")
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func hangsUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

// A pause holds up a script, and tells the test when it is there.
type pause struct{ reached, resumed chan struct{} }

func newPause(t *testing.T) (p pause, resume func()) {
	p = pause{make(chan struct{}), make(chan struct{})}
	resume = sync.OnceFunc(func() { close(p.resumed) })
	t.Cleanup(resume)
	return p, resume
}

func (p pause) then(script http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		close(p.reached)
		<-p.resumed
		script(w, r)
	}
}

// inFlight starts a request, and returns once the backend has it. finish lets the script run, and gives the reply.
func (s *stage) inFlight(ctx context.Context, user, line string, script http.HandlerFunc) (finish func() harness.Reply) {
	p, resume := newPause(s.t)
	replies := make(chan harness.Reply, 1)
	go func() {
		reply, _ := s.try(ctx, user, line, p.then(script))
		replies <- reply
	}()
	select {
	case <-p.reached:
	case reply := <-replies:
		s.t.Fatalf("%s did not reach the backend: %d", line, reply.Status)
	}
	return func() harness.Reply {
		resume()
		return <-replies
	}
}

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return packed.String()
}

func (s sidecar) unsettled() []api.Unsettled {
	s.t.Helper()
	return decode[api.UnsettledList](s.t, s.admin("GET /v1/unsettled", "")).Unsettled
}

func (s sidecar) onlyUnsettled() api.Unsettled {
	s.t.Helper()
	list := s.unsettled()
	Equal(s.t, len(list), 1)
	return list[0]
}

// edges returns the selected relationships as "FROM LABEL TO", in order.
func (s sidecar) edges(query string) []string {
	s.t.Helper()
	all := map[string]bool{}
	for _, r := range decode[struct{ Relationships []pip.Relationship }](s.t, s.admin("GET /v1/relationships?limit=10000&"+query, "")).Relationships {
		all[r.String()] = true
	}
	return slices.Sorted(maps.Keys(all))
}
