package test

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const bufferedBytes = "rppm_buffered_body_bytes"

const longListBytes = 15 << 20

var givesLongList = gives(200, `[{"id": 1, "text": "`+strings.Repeat("x", longListBytes)+`"}]`)

// The budget is filled with answers that do not end. Stalled readers would be cut off before a slow machine had filled it.
func TestBufferedBodiesShareOneBudget(t *testing.T) {
	t.Parallel()
	s := newStage(t, frontEnds["proxy"], "")
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	neverEnds := func(w http.ResponseWriter, r *http.Request) {
		givesLongList(w, r)
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	}
	const waiting = 6
	for range waiting {
		go func() { _, _ = s.try(ctx, "ana", "GET /docs", neverEnds) }()
	}
	Eventually(t, "the answers are buffered", func() bool { return s.metric(bufferedBytes) > waiting*longListBytes })

	s.expect(503, "ana", "GET /docs", givesLongList)
	Eventually(t, "the log gives the reason", func() bool { return strings.Contains(s.Log(), inbound.ErrNoRoom.Error()) })
	// Short bodies still have room.
	Equal(t, s.expect(200, "ana", "GET /docs", obliging).Body, anasList)
	s.expect(200, "ana", `POST /docs/1/move {"to": "a"}`, gives(200, ""))

	hangUp()
	Eventually(t, "the budget is free", func() bool { return s.metric(bufferedBytes) == 0 })
	Equal(t, len(s.expect(200, "ana", "GET /docs", givesLongList).Body) > longListBytes, true)
}

func TestAStalledReaderIsCutOff(t *testing.T) {
	t.Parallel()
	s := newStage(t, frontEnds["proxy"], "")
	response := Must(s.send(t.Context(), "ana", "GET /docs", givesLongList))(t) //nolint:bodyclose // on the next line
	defer response.Body.Close()
	Equal(t, response.StatusCode, http.StatusOK)

	Eventually(t, "its memory is given back", func() bool { return s.metric(bufferedBytes) == 0 })
	_, err := io.Copy(io.Discard, response.Body)
	Equal(t, err != nil, true)
}

func TestEveryBodyGivesItsMemoryBack(t *testing.T) {
	t.Parallel()
	onEachFollower(t, "", func(t *testing.T, s *stage) {
		s.expect(200, "ana", `POST /search {"q":"a"}`, gives(200, gzipped(`{"data":{"hits":[1]}}`), "Content-Encoding", "gzip"))
		s.expect(403, "ana", `POST /docs/1/move {"to": "c"}`, nil)
		s.expect(201, "ana", "POST /docs", created("7"))
		s.expect(502, "ana", "GET /docs", gives(200, "no list"))
		_, _ = s.try(t.Context(), "ana", `POST /docs/1/move {"to": "a"}`, hangsUp)
		Eventually(t, "nothing is buffered", func() bool { return s.metric(bufferedBytes) == 0 })
	})
}
