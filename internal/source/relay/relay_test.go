package relay

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/freshness"
)

// Each commit moves a grant and its ban to the next document, while receivers join.
func TestAReceiverSeesWholeCommitsInOrderWheneverItJoins(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.commit(held("views", 0), held("banned", 0))
	var receivers []*Receiver
	var memories []*memory
	const commits = 3000
	for n := 1; n <= commits; n++ {
		r.commit(gone("banned", n-1), held("views", n), gone("views", n-1), held("banned", n))
		if n%200 != 1 {
			continue
		}
		seen := n
		m := &memory{after: func(edges []string) {
			var doc int
			_, _ = fmt.Sscanf(strings.Join(edges, " "), "banned %d", &doc)
			if doc < seen || !slices.Equal(edges, []string{fmt.Sprint("banned ", doc), fmt.Sprint("views ", doc)}) {
				t.Errorf("after commit %d, a receiver has %q", seen, edges)
			}
			seen = doc
		}}
		receivers, memories = append(receivers, r.receive(m)), append(memories, m)
	}
	for i, receiver := range receivers {
		catchUp(t, receiver)
		Equal(t, memories[i].list(), []string{fmt.Sprint("banned ", commits), fmt.Sprint("views ", commits)})
	}
}

func TestARelayThatIsBehindGivesNoCopyAndEndsNoWait(t *testing.T) {
	t.Parallel()
	r, early, late := newRig(t), &memory{}, &memory{}
	r.commit(held("views", "revoked"))
	connected := r.receive(early)
	catchUp(t, connected)

	r.behind.Lock()
	waits := r.Waits()
	ended := make(chan error, 1)
	go func() { ended <- connected.Await(t.Context(), time.Now()) }()
	joining := r.receive(late)
	Eventually(t, "both wait at the relay", func() bool { return r.Waits() >= waits+2 })
	Equal(t, [2]int{len(ended), len(late.list())}, [2]int{0, 0})
	Fails(t, joining.Trusted(), "not been read")

	r.commit(gone("views", "revoked"))
	r.behind.Unlock()
	OK(t, <-ended)
	Equal(t, early.list(), nil)
}

func TestAReceiverSharesTheRelaysTroubles(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	receiver := r.receive(&memory{})
	catchUp(t, receiver)
	distrusts := func(why string) {
		t.Helper()
		Eventually(t, why, func() bool { return strings.Contains(fmt.Sprint(receiver.Trusted()), why) })
	}
	r.behind.Lock()
	defer r.behind.Unlock()
	r.Fail(errors.New("no route"))
	Fails(t, receiver.Await(t.Context(), time.Now()), "the relay says: no route")
	OK(t, receiver.Trusted())
	r.Refuse(errors.New("no such table"))
	distrusts("no such table")

	r.BeginRound()
	r.ConfirmRound()
	r.MarkOutdated(errors.New("truncated"))
	distrusts("truncated: a fresh copy is being taken")
	Is(t, receiver.Trusted(), source.ErrSwitching)
}

func TestStalenessCountsFromTheRelaysProof(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	receiver := r.receive(&memory{})
	catchUp(t, receiver)
	// The relay proves nothing more, and goes on answering.
	for range 2 {
		before := receiver.Status()
		Eventually(t, "a status comes", func() bool { return receiver.Status() != before })
	}
	Equal(t, receiver.Status().ProvedAt.After(r.Status().ProvedAt), false)
	Equal(t, receiver.Status().MaxStaleness, time.Hour)
}

// bulk is a change of about so many bytes, which leaves nothing behind.
func bulk(bytes int) []source.Holding {
	return slices.Repeat([]source.Holding{gone("views", strings.Repeat("x", 1000))}, bytes/1000)
}

func TestASlowReceiverIsDroppedAndTheOthersGoOn(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	quick := r.receive(&memory{})
	catchUp(t, quick)
	stalled := Must(dial(t.Context(), r.plan))(t)
	_, _, err := readCopy(&stalled.frames, r.plan, nil)
	OK(t, err)

	const step = 4 << 20
	for sent := 0; r.hub.dropped.Load() == 0; sent += step {
		// The margin is for what the sockets hold.
		if sent > 2*maxBacklogBytes {
			t.Fatalf("the relay keeps %d bytes for a receiver that reads nothing", sent)
		}
		_, _ = stalled.Write([]byte{stillHere})
		r.commit(bulk(step)...)
		catchUp(t, quick)
	}
	Eventually(t, "its seat is free", func() bool { return len(r.hub.seats) == 1 })
	Equal(t, r.hub.dropped.Load(), 1)
}

// A piped response can be hijacked. Its connection holds nothing, so a write is stuck until the other end reads.
type piped struct {
	http.ResponseWriter
	conn net.Conn
}

func (p piped) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return p.conn, bufio.NewReadWriter(bufio.NewReader(p.conn), bufio.NewWriter(p.conn)), nil
}

func TestASilentReceiverIsDroppedWhereverItStops(t *testing.T) {
	for _, readsCopy := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			o := &origin{Tracker: freshness.New("app", time.Hour)}
			o.BeginRound()
			o.ConfirmRound()
			hub := NewHub("app", o, &memory{}, Quiet)
			near, far := net.Pipe()
			go func() {
				if readsCopy {
					_, _ = far.Read(make([]byte, len(switchingProtocols)))
					_, _, _ = readCopy(&frameReader{from: bufio.NewReader(far)}, planOf(t, "http://127.0.0.1"), nil)
					_, _ = far.Write([]byte{askAge})
				}
			}()
			started := time.Now()
			OK(t, hub.Serve(t.Context(), piped{conn: near}, func() bool { return true }))
			Equal(t, [3]any{time.Since(started), hub.dropped.Load(), len(hub.queues)}, [3]any{maxReceiverSilence, uint64(1), 0})
		})
	}
}

func TestAChangeThatIsTooLargeComesAsACopy(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	m := &memory{after: func(edges []string) {
		if len(edges) == 1 {
			t.Errorf("a receiver has part of a change: %q", edges)
		}
	}}
	receiver := r.receive(m)
	catchUp(t, receiver)
	r.commit(slices.Concat([]source.Holding{held("views", 1)}, bulk(maxBacklogBytes+fullFrameBytes), []source.Holding{held("banned", 1)})...)
	catchUp(t, receiver)
	Equal(t, m.list(), []string{"banned 1", "views 1"})
	Equal(t, receiver.commits.Load(), 0)
}

// A queue is dropped at once, and its connection closed only later.
func TestADroppedQueueSendsNothingMore(t *testing.T) {
	ctx, drop := context.WithCancel(t.Context())
	drop()
	s := &sender{hub: &Hub{}, queue: queue{unsent: &entry{}}}
	Is(t, s.sendChanges(ctx, []byte("an answer")), context.Canceled)
}

func TestAReceiverWarnsOfATableThatItsNextRelayLacks(t *testing.T) {
	t.Parallel()
	first, second := newRig(t), newRig(t)
	first.table = "bans"
	firstRuns, stopFirst := context.WithCancel(t.Context())
	plan := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		if firstRuns.Err() == nil {
			_ = first.hub.Serve(firstRuns, w, func() bool { return true })
		} else {
			_ = second.hub.Serve(t.Context(), w, func() bool { return true })
		}
	})
	log := Must(os.Create(filepath.Join(t.TempDir(), "log")))(t)
	defer log.Close()
	receiver := Start(plan, slog.New(slog.NewTextHandler(log, nil)))
	defer receiver.Close()
	receiver.Attach(&memory{}, time.Time{})
	catchUp(t, receiver)
	stopFirst()
	Eventually(t, "the warning", func() bool {
		return strings.Contains(string(Must(os.ReadFile(log.Name()))(t)), `no longer in force" source=app holder="table bans"`)
	})
}

func TestAFullRelaySaysSo(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for range maxReceivers {
		r.hub.seats <- struct{}{}
	}
	_, err := Read(t.Context(), r.plan, nil)
	Fails(t, err, "503", "1000 receivers")
}

func TestWhatIsNoRelayGivesAnErrorWithoutTheToken(t *testing.T) {
	t.Parallel()
	for want, handle := range map[string]http.HandlerFunc{
		"200: it is not a sidecar": func(http.ResponseWriter, *http.Request) {},
		"token_file":               func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) },
		"307": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "/moved", http.StatusTemporaryRedirect)
		},
		"Bearer (the token)": func(w http.ResponseWriter, r *http.Request) {
			http.Error(w, fmt.Sprintf(`{"detail": %q}`, r.Header.Get("Authorization")), http.StatusBadRequest)
		},
	} {
		_, err := Read(t.Context(), serve(t, handle), nil)
		Fails(t, err, want)
		Lacks(t, err.Error(), token)
	}
}
