package test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"runtime"
	"sync"
	"syscall"
	"testing"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

var soakTime = flag.Duration("soak", 0, "how long TestSoak goes on; without it, the test runs a few rounds")

// Something that leaks once in a round outgrows the slack of each measure within measuredRounds.
const warmUpRounds, measuredRounds = 2, 5

// TestSoak puts one sidecar through rounds of trouble. It must end up using no more than it did after the first few.
func TestSoak(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the test reads the sidecar's open files from /proc")
	}
	t.Parallel()
	s := startSoak(t)
	s.runRounds(warmUpRounds, *soakTime/5)
	warm := s.lowestUsage()
	t.Logf("after %d rounds and %d requests: %v", s.round, s.requests.Load(), warm)

	s.runRounds(measuredRounds, *soakTime*4/5)
	last := s.usageOnceWithin(warm)
	t.Logf("after %d rounds and %d requests: %v", s.round, s.requests.Load(), last)
	t.Logf("%.0f reloads, %.0f failed reloads, %.0f failed commits", s.metric(`rppm_reloads_total{result="success"}`),
		s.metric(`rppm_reloads_total{result="failure"}`), s.metric("rppm_store_commit_failures_total"))
	if !last.within(warm) {
		t.Fatalf("the sidecar uses more than it did after warming up; its goroutines:\n%s", s.get("/debug/pprof/goroutine?debug=1").Body)
	}
	OK(t, s.Stop(syscall.SIGINT))
}

// runRounds runs count rounds, and then more until it has taken atLeast.
func (s *soak) runRounds(count int, atLeast time.Duration) {
	end := time.Now().Add(atLeast)
	for i := 0; i < count || time.Now().Before(end); i++ {
		s.runRound()
	}
}

func (s *soak) runRound() {
	s.round++
	old := s.credentials.Load()
	s.amidTraffic(func(ctx context.Context) {
		s.stallReaders(ctx)
		s.hangUpOnWrites(ctx)
		s.reloadAfter("failure", func() { s.writeConfig("missing") })
		s.rotateAndReload()
		s.loseDatabases()
		s.reloadAfter("success", func() { s.Signal(syscall.SIGHUP) })
	})
	s.client.CloseIdleConnections() // so that the next requests meet the new certificate
	s.checkRecovery(old)
	s.dropUnsettled()
}

// amidTraffic calls trouble while every front end is busy. The context that it passes ends when trouble returns.
func (s *soak) amidTraffic(trouble func(context.Context)) {
	ctx, stop := context.WithCancel(s.t.Context())
	var senders sync.WaitGroup
	defer senders.Wait()
	defer stop()
	for _, front := range s.fronts {
		senders.Go(func() {
			for ctx.Err() == nil {
				s.sendTraffic(ctx, front)
				time.Sleep(10 * time.Millisecond)
			}
		})
	}
	trouble(ctx)
}

// sendTraffic lets any request fail, since there is trouble. But a stranger must never get in.
func (s *soak) sendTraffic(ctx context.Context, front soakFront) {
	c := s.credentials.Load()
	s.read(ctx, front, c.ana, "plan")
	s.read(ctx, front, c.ben, "memo")
	if s.read(ctx, front, c.eve, "plan") == http.StatusOK {
		s.t.Errorf("%s let a stranger in", front.name)
	}
	if front.seesAnswers {
		s.call(ctx, http.MethodGet, front.url+"/docs", c.ana.token, "")
		s.call(ctx, http.MethodPost, front.url+"/docs", c.ana.token, "{}")
	}
	if front.isAPI {
		s.call(ctx, http.MethodPost, front.url+"/access/v1/search/resource", adminToken, firstPageOfAnasDocs)
	}
}

const firstPageOfAnasDocs = `{"subject": {"type": "user", "id": "ana"}, "action": {"name": "read"}, "resource": {"type": "doc"},
	"page": {"limit": 1}}`

// stallReaders asks for long lists and reads none of them, and waits for a change that never comes. They all hang up when ctx ends.
func (s *soak) stallReaders(ctx context.Context) {
	for _, front := range s.fronts {
		if front.isAPI {
			go s.call(ctx, http.MethodGet, front.url+"/v1/changes?start=now&wait=30s&entity=user:nobody", adminToken, "")
		}
		if !front.seesAnswers {
			continue
		}
		Eventually(s.t, front.name+" starts to send a long list", func() bool {
			url := fmt.Sprint(front.url, "/docs?padding=", front.longList)
			response, err := s.send(ctx, http.MethodGet, url, s.credentials.Load().ana.token, "") //nolint:bodyclose // the end of ctx does
			return err == nil && response.StatusCode == http.StatusOK
		})
	}
}

// hangUpOnWrites has first the client and then the backend hang up, while the sidecar waits for an answer that decides a write.
func (s *soak) hangUpOnWrites(ctx context.Context) {
	token := s.credentials.Load().ana.token
	for _, front := range s.fronts {
		if !front.seesAnswers {
			continue
		}
		Eventually(s.t, "a client of "+front.name+" hangs up", func() bool {
			ctx, hangUp := context.WithCancel(ctx)
			defer hangUp()
			s.hangUpClient.Store(&hangUp)
			s.call(ctx, http.MethodPost, front.url+"/docs?hangs-up=client", token, "{}")
			return errors.Is(ctx.Err(), context.Canceled)
		})
		s.call(ctx, http.MethodPost, front.url+"/docs?hangs-up=backend", token, "{}")
	}
}

// rotateAndReload changes the keys, the certificate, the relationships in the file, and the source.
func (s *soak) rotateAndReload() {
	s.rotate()
	s.writeConfig("shares")
	s.client.CloseIdleConnections()
	Eventually(s.t, "the new configuration is in force", func() bool {
		c, doc := s.credentials.Load(), fmt.Sprint("file-", s.round)
		return s.read(s.t.Context(), s.fronts[0], c.ben, doc) == http.StatusOK && s.metric("rppm_reload_failing") == 0
	})
}

// loseDatabases cuts the store and the source off until the sidecar has noticed both. A row of the source changes meanwhile.
func (s *soak) loseDatabases() {
	const sourceFailures = `rppm_source_failures_total{source="app"}`
	before := s.metric(sourceFailures)
	s.store.SetDown(true)
	s.app.SetDown(true)
	s.app.run(fmt.Sprintf("DELETE FROM shares WHERE doc LIKE 'row-%%'; INSERT INTO shares VALUES ('ana', 'views', 'row-%d')", s.round))
	Eventually(s.t, "the source fails", func() bool { return s.metric(sourceFailures) > before })
	Eventually(s.t, "the store fails", func() bool { return s.get("/readyz").Status != http.StatusOK })
	s.store.SetDown(false)
	s.app.SetDown(false)
}

// checkRecovery waits until each front end decides by this round's keys, file and row, and no longer by the last round's.
func (s *soak) checkRecovery(old *soakCredentials) {
	ctx, c := s.t.Context(), s.credentials.Load()
	for _, front := range s.fronts {
		expect := func(status int, user soakUser, doc string) {
			what := fmt.Sprintf("in round %d, %s gives %s %d for %s", s.round, front.name, user.name, status, doc)
			Eventually(s.t, what, func() bool { return s.read(ctx, front, user, doc) == status })
		}
		expect(http.StatusOK, c.ana, fmt.Sprint("row-", s.round))
		expect(http.StatusOK, c.ben, fmt.Sprint("file-", s.round))
		expect(http.StatusForbidden, c.ana, fmt.Sprint("row-", s.round-1))
		expect(http.StatusForbidden, c.ben, fmt.Sprint("file-", s.round-1))
		if !front.isAPI {
			expect(http.StatusUnauthorized, old.ana, "plan")
			expect(http.StatusUnauthorized, old.ben, "memo")
		}
	}
	Eventually(s.t, "the sidecar is ready, and follows the source live", func() bool {
		return s.get("/readyz").Status == http.StatusOK && s.metric(`rppm_source_live{source="app"}`) == 1
	})
}

// dropUnsettled does what an operator would. The sidecar is meant to keep those requests until then.
func (s *soak) dropUnsettled() {
	type list struct {
		Unsettled []struct {
			ID string `json:"decision_id"`
		}
	}
	Eventually(s.t, "no request is unsettled", func() bool {
		reply := s.admin("GET /v1/unsettled", "")
		if reply.Status != http.StatusOK {
			return false
		}
		unsettled := decode[list](s.t, reply).Unsettled
		for _, request := range unsettled {
			s.admin("DELETE /v1/unsettled/"+request.ID, "")
		}
		return len(unsettled) == 0
	})
}
