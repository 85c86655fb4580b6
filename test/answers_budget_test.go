package test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const bufferedBytes = "rppm_buffered_body_bytes"

func TestStalledReadersShareOneBudgetAndAreCutOff(t *testing.T) {
	t.Parallel()
	s := newStage(t, frontEnds["proxy"], "")
	list := gives(200, `[{"id": 1, "text": "`+strings.Repeat("x", 15<<20)+`"}]`)
	stalled := 0
	for range 32 {
		response := Must(s.send(t.Context(), "ana", "GET /docs", list))(t) //nolint:bodyclose // on the next line
		defer response.Body.Close()
		Equal(t, s.metric(bufferedBytes) <= inbound.BudgetBytes, true)
		if response.StatusCode == http.StatusServiceUnavailable {
			break
		}
		Equal(t, response.StatusCode, http.StatusOK)
		stalled++
	}
	Equal(t, 0 < stalled && stalled < 32, true)
	Contains(t, s.Log(), inbound.ErrNoRoom.Error())
	// Short bodies still have room.
	Equal(t, s.expect(200, "ana", "GET /docs", obliging).Body, anasList)
	s.expect(200, "ana", `POST /docs/1/move {"to": "a"}`, gives(200, ""))

	Eventually(t, "the stalled readers are cut off", func() bool { return s.metric(bufferedBytes) == 0 })
	Equal(t, len(s.expect(200, "ana", "GET /docs", list).Body) > 15<<20, true)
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
