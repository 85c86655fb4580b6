package api

import (
	"fmt"
	"net/http"

	"github.com/rppm/rppm/internal/source/relay"
)

// A HubFinder returns the hub of a source, or nil if no source of that name can be relayed.
type HubFinder func(source string) *relay.Hub

// relaySource hands the connection to a source's hub.
func (s *server) relaySource(w http.ResponseWriter, r *http.Request) (any, error) {
	hub := s.hubOf(r.PathValue("name"))
	if hub == nil {
		detail := fmt.Sprintf("this sidecar has no source %.140q with a url; only such a source can be relayed", r.PathValue("name"))
		return nil, statusError{http.StatusNotFound, detail}
	}
	if r.ProtoMajor != 1 || r.Header.Get("Upgrade") != relay.Protocol {
		return nil, badRequest("this route is for sidecars: it takes HTTP/1.1 with Upgrade: %s, which proxies must pass on", relay.Protocol)
	}
	return nil, hub.Serve(s.stopping(r), w, func() bool { return s.callerOf(r).Scope >= read })
}
