package test

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// A deed is something that the backend really did.
type deed struct{ decision, user, action, object string }

// A fickleBackend does, for each request, what its X-Fate says.
type fickleBackend struct {
	mutex sync.Mutex
	deeds []deed
}

var fates = []string{"succeed", "succeed", "fail", "fail", "fail", "stall", "act and hang up", "hang up"}

func (b *fickleBackend) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	fate, parts := r.Header.Get("X-Fate"), strings.Split(r.URL.Path, "/")
	d := deed{decision: r.Header.Get("X-Rppm-Decision-Id"), user: r.Header.Get("X-Rppm-Subject")}
	switch parts[1] {
	case "docs":
		d.action, d.object = "create", "doc:"+d.decision
	case "files":
		d.action, d.object = "read", "file:"+parts[2]
	default:
		d.action, d.object = parts[3], "invoice:"+parts[2]
	}
	time.Sleep(time.Duration(d.decision[0]%8) * time.Millisecond)
	if fate != "fail" && fate != "hang up" {
		b.mutex.Lock()
		b.deeds = append(b.deeds, d)
		b.mutex.Unlock()
	}
	switch fate {
	case "fail":
		gives(500, "{}")(w, r)
	case "hang up", "act and hang up":
		hangsUp(w, r)
	case "stall":
		time.Sleep(2 * clientPatience)
		fallthrough
	default:
		created(`"`+d.decision+`"`)(w, r)
	}
}

// clientPatience is how long a client waits for a backend that stalls.
const clientPatience = 100 * time.Millisecond

// A member is a sidecar at fixed addresses, so that it can be killed and started again behind the same Envoy.
type member struct {
	sidecar
	fronts []string
}

func startMember(t *testing.T, backend, store string) *member {
	proxy := harness.FreeAddress()
	m := &member{sidecar: serve(t, answersProject(t, fmt.Sprintf("proxy: {listen: %q, upstream: 'http://%s'}\n%s", proxy, backend, store),
		`ext_authz: {listen: "127.0.0.1:0"}`, fmt.Sprintf("ext_authz: {listen: %q}", harness.FreeAddress())))}
	m.fronts = []string{proxy, extProcWith()(t, m.sidecar, backend)}
	return m
}

func TestRandomRequestsAndCrashesAgreeWithWhatTheBackendDid(t *testing.T) {
	t.Run("one sidecar", func(t *testing.T) { runChaos(t, 1, "") })
	t.Run("three sidecars", func(t *testing.T) {
		f := newFleet(t)
		runChaos(t, 3, fmt.Sprintf("store: {postgres: %q%s}", harness.URL(f.server.Address, f.database), patient))
	})
}

func runChaos(t *testing.T, count int, store string) {
	const workers, kills, answersBetweenKills = 12, 3, 400
	backend := &fickleBackend{}
	server := httptest.NewServer(backend)
	defer server.Close()
	var members []*member
	var fronts []string
	for range count {
		m := startMember(t, server.Listener.Addr().String(), store)
		members, fronts = append(members, m), append(fronts, m.fronts...)
	}
	ctx, stop := context.WithCancel(t.Context())
	var answered atomic.Int64
	var load sync.WaitGroup
	for worker := range workers {
		load.Go(func() {
			for random := rand.New(rand.NewPCG(14, uint64(worker))); ctx.Err() == nil; {
				// All the workers crowd round the same few subjects and invoices, and move on together.
				if sendAtRandom(random, fronts[random.IntN(len(fronts))], answered.Load()/50) {
					answered.Add(1)
				} else {
					time.Sleep(10 * time.Millisecond)
				}
			}
		})
	}
	func() {
		defer load.Wait()
		defer stop()
		for round := range kills + 1 {
			for part := range int64(10) { // in parts, as each wait has a limit
				Eventually(t, "more requests are answered", func() bool {
					return answered.Load() >= int64(round)*answersBetweenKills+(part+1)*answersBetweenKills/10
				})
			}
			if m := members[round%count]; round < kills {
				_ = m.Stop(syscall.SIGKILL)
				m.sidecar = serve(t, m.dir)
			}
		}
	}()
	server.Close()
	// One that starts now reads only what is durable.
	for _, m := range members {
		_ = m.Stop(syscall.SIGKILL)
	}
	checkDeeds(t, serve(t, members[0].dir), backend.deeds)
}

// sendAtRandom reports whether the request was decided.
func sendAtRandom(random *rand.Rand, address string, era int64) bool {
	era += random.Int64N(3)
	user, fate := fmt.Sprintf("u%d-%d", era, random.IntN(4)), fates[random.IntN(len(fates))]
	line := []string{
		"POST /docs", "GET /files/0", "GET /files/1", "POST /invoices/%d/submit", "POST /invoices/%d/approve", "POST /invoices/%d/approve", "POST /invoices/%d/pay",
	}[random.IntN(7)]
	method, path, _ := strings.Cut(strings.Replace(line, "%d", fmt.Sprint(era), 1), " ")
	patience := time.Minute
	if fate == "stall" {
		patience = clientPatience
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	request, _ := http.NewRequestWithContext(ctx, method, "http://"+address+path, nil)
	request.Header.Set("X-User", user)
	request.Header.Set("X-Fate", fate)
	response, err := plainClient.Do(request)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	_, _ = io.Copy(io.Discard, response.Body)
	return response.StatusCode <= http.StatusInternalServerError
}

func checkDeeds(t *testing.T, s sidecar, deeds []deed) {
	done, counts, waiting, history := map[deed]int{}, map[string]int{}, map[string]bool{}, s.history("")
	for _, u := range s.unsettled() {
		waiting[u.ID] = true
	}
	owners := s.edges("label=owns")
	for _, d := range deeds {
		done[deed{"", d.user, d.action, d.object}]++
		done[deed{"", "", d.action, d.object}]++
		counts[d.action]++
	}
	for _, d := range deeds {
		require := func(holds bool, otherwise string) {
			if !holds {
				t.Errorf("%s: %+v", otherwise, d)
			}
		}
		recorded := func(label, object string) bool { return slices.Contains(history, d.user+" "+label+" "+object) }
		if d.action == "create" {
			require(waiting[d.decision] != slices.Contains(owners, d.user+" owns "+d.object), "not exactly one of applied and listed")
			continue
		}
		require(recorded("allowed("+d.action+")", d.object), "the permit is lost")
		require(waiting[d.decision] || recorded("succeeded("+d.action+")", d.object), "neither recorded as a success nor listed")
		switch d.action {
		case "pay":
			require(done[deed{"", "", "pay", d.object}] == 1, "paid twice")
		case "approve":
			require(done[deed{"", d.user, "submit", d.object}] == 0, "approved by who submitted")
			require(done[deed{"", "", "submit", d.object}] > 0, "approved though never submitted")
		case "read":
			require(done[deed{"", d.user, "read", "file:0"}]*done[deed{"", d.user, "read", "file:1"}] == 0, "both sides of the wall were read")
			require(recorded("interested(clients)", strings.Replace(d.object, "file", "company", 1)), "the wall is lost")
		}
	}
	for _, edge := range s.history("label=succeeded(*)") {
		words := strings.Fields(strings.NewReplacer("succeeded(", "", ")", "").Replace(edge))
		if words[1] != "create" && done[deed{"", words[0], words[1], words[2]}] == 0 {
			t.Errorf("the backend never did this: %s", edge)
		}
	}
	t.Logf("the backend did %v; %d requests are unsettled", counts, len(waiting))
	Equal(t, [2]any{len(counts), len(waiting) > 0}, [2]any{5, true})
}
