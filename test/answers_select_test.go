package test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

// Envoy is told what to show of the answer before the body has chosen the route.
func eachSelectedRouteGetsWhatItNeedsOfTheAnswer(t *testing.T, s *stage) {
	Equal(t, s.expect(200, "ana", `POST /rpc {"method": "list"}`, gives(200, `[{"id":"secret"},{"id":"mine"}]`)).Body, `[{"id":"mine"}]`)
	Lacks(t, s.expect(403, "ana", `POST /rpc {"method": "find"}`, gives(200, secret)).Body, "LEAK")
	s.expect(201, "ivy", `POST /rpc {"method": "make"}`, gives(201, `{"id": "ivys"}`))
	Equal(t, s.edges("from=user:ivy"), []string{"user:ivy owns doc:ivys"})
	s.expect(200, "ana", `POST /rpc {"method": "search"}`, receives(t, `/rpc {"params":{"ids":["1","2"]},"method": "search"}`, "[]"))
	s.expect(200, "ana", `POST /rpc {"method":"search","params":{"ids":[1,3]}}`,
		receives(t, `/rpc {"params":{"ids":[1]},"method":"search"}`, "[]"))

	// What a client wrote stays text in the body of a refusal.
	reply := s.expect(400, "ana", `POST /rpc {"method": "search", "\",\"admin\":\"{decision_id}": 1}`, nil)
	reply.Status = http.StatusOK
	refusal := decode[map[string]string](t, reply)
	Equal(t, len(refusal), 1)
	Contains(t, refusal["error"], "admin", "{decision_id}")
}

func aSelectedRouteThatReadsNothingStreams(t *testing.T, s *stage) {
	long := strings.Repeat("x", 17<<20)
	Equal(t, len(s.expect(200, "jo", `POST /rpc {"method": "export"}`, gives(200, long)).Body), len(long))
	for _, method := range []string{"export", "touch", "make"} {
		line := `POST /rpc {"method": "` + method + `"}`
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		response := Must(s.send(ctx, "jo", line, func(w http.ResponseWriter, r *http.Request) { //nolint:bodyclose // below
			gives(201, "data: 1\n\n", "Content-Type", "text/event-stream")(w, r)
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		}))(t)
		Must(response.Body.Read(make([]byte, 1)))(t)
		OK(t, response.Body.Close())
		cancel()
	}
}
