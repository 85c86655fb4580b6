package test

import (
	"fmt"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"net/url"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const shareWithEve = `POST /docs/7/staff/eve {"until": "2999-01-01", "network": "10.0.0.0/8"}`

// reuse deletes Ana's document 7, and gives its id to one of Ben's.
func (s *stage) reuse() {
	s.t.Helper()
	s.expect(200, "ana", "DELETE /docs/7", gives(200, "{}"))
	s.expect(201, "ben", "POST /docs", created("7"))
}

func TestALateAnswerGrantsNothingOnAReusedID(t *testing.T) {
	onEachFollower(t, "", func(t *testing.T, s *stage) {
		s.expect(201, "ana", "POST /docs", created("7"))
		finish := s.inFlight(t.Context(), "ana", shareWithEve, gives(200, "{}"))
		// Neither of these is held up: the one is about another document, and the other fails.
		other := s.inFlight(t.Context(), "ana", `POST /docs/1/move {"to": "a"}`, gives(200, "{}"))
		failing := s.inFlight(t.Context(), "ana", shareWithEve, gives(500, "{}"))
		s.reuse()
		Equal(t, [3]int{finish().Status, other().Status, failing().Status}, [3]int{200, 200, 500})
		Equal(t, s.edges("to=doc:7"), []string{"user:ben owns doc:7"})
		Equal(t, s.edges("label=in"), []string{"doc:1 in folder:a"})
		Contains(t, s.Log(), "doc:7 was forgotten")
		Equal(t, s.admin("POST /v1/unsettled/"+s.onlyUnsettled().ID, `{"succeeded": true}`).Status, http.StatusConflict)
	})
}

func TestAnIDThatLooksLikeAVariableIsOnlyAnID(t *testing.T) {
	s := newStage(t, frontEnds["proxy"], "")
	for _, c := range []struct {
		id, line string
		answer   http.HandlerFunc
	}{
		{"{response.body.id}", "POST /docs", created("7")},
		{"{id}", "POST /forms", gives(201, "", "Location", "/docs/8")},
	} {
		s.expect(201, "eve", "POST /docs", created(`"`+c.id+`"`))
		finish := s.inFlight(t.Context(), "ben", c.line, c.answer)
		s.expect(200, "eve", "DELETE /docs/"+url.PathEscape(c.id), gives(200, "{}"))
		finish()
	}
	Equal(t, s.edges("from=user:ben&label=owns"), []string{"user:ben owns doc:7", "user:ben owns doc:8"})
}

func TestASidecarThatIsBehindGrantsNothingOnAReusedID(t *testing.T) {
	f := newFleet(t)
	store := fmt.Sprintf("store: {postgres: %q%s}", harness.URL(f.server.Address, f.database), patient)
	one, two := newStage(t, frontEnds["proxy"], store), newStage(t, frontEnds["proxy"], store)
	// Which sidecar is behind, and when, is up to their polling, so each race is run several times.
	for range 5 {
		two.expect(201, "ana", "POST /docs", created("7"))
		Eventually(t, "both know the owner", func() bool { return fmt.Sprint(one.edges("to=doc:7")) == "[user:ana owns doc:7]" })
		finish := two.inFlight(t.Context(), "ana", shareWithEve, gives(200, "{}"))
		one.reuse()
		two.expect(403, "ana", "PUT /docs/7/views/eve", nil)
		finish()
		Equal(t, two.edges("from=user:eve"), nil)
		one.expect(200, "ben", "DELETE /docs/7", gives(200, "{}"))
	}
}

// The other sidecar's note comes after the permit to delete, and just before the write that forgets.
func TestForgettingSeesARequestThatAnotherSidecarHasJustNoted(t *testing.T) {
	f := newFleet(t)
	store := fmt.Sprintf("store: {postgres: %q%s}", harness.URL(f.server.Address, f.database), patient)
	one, two := newStage(t, frontEnds["proxy"], store), newStage(t, frontEnds["proxy"], store)
	for range 5 {
		two.expect(201, "ana", "POST /docs", created("7"))
		Eventually(t, "both know the owner", func() bool { return len(one.edges("to=doc:7")) == 1 })
		deleted := one.inFlight(t.Context(), "ana", "DELETE /docs/7", gives(200, "{}"))
		shared := two.inFlight(t.Context(), "ana", shareWithEve, gives(200, "{}"))
		deleted()
		shared()
		Equal(t, two.edges("from=user:eve"), nil)
	}
}

func TestARefusedAnswerLeavesNothingUnsettled(t *testing.T) {
	s := newStage(t, frontEnds["proxy"], "", `add: ["user:{user} {role} {object}"]`, `remove: ["user:{user} views {object}"], add: ["user:{user} {role} {object}"]`)
	s.expect(409, "ana", "PUT /docs/mine/edits/fay", nil) // a file holds Fay's edge
	s.expect(204, "ana", "PUT /docs/mine/edits/eve", nil)
	Equal(t, len(s.unsettled()), 0)
}

func TestAnInterimAnswerTellsNothing(t *testing.T) {
	s := newStage(t, frontEnds["proxy"], "")
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got1xxResponse: func(status int, h textproto.MIMEHeader) error {
		t.Errorf("the client got %d with %v", status, h)
		return nil
	}})
	for line, status := range map[string]int{"GET /docs": 200, "GET /files/0": 500} {
		reply := Must(s.try(ctx, "ana", line, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("X-Total-Count", "2")
			w.WriteHeader(http.StatusEarlyHints)
			gives(status, "[]")(w, r)
		}))(t)
		Equal(t, [2]any{reply.Status, reply.Header.Get("X-Total-Count")}, [2]any{status, ""})
	}
}
