package config

import (
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/front/httpfront"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/store/postgres"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
)

// minStaleness is above the time of an ordinary poll.
const minStaleness = 100 * time.Millisecond

// checkSettings checks the values that no other package compiles.
func (l *loader) checkSettings() {
	f := l.file
	l.atLeast("decision_timeout", f.DecisionTimeout, time.Nanosecond)
	l.atLeast("history.retention", f.History.Retention, 0)
	l.atLeast("changes.retention", f.Changes.Retention, 0)
	l.atLeast("shutdown.delay", f.Shutdown.Delay, 0)
	l.atLeast("shutdown.timeout", f.Shutdown.Timeout, time.Millisecond)
	l.checkStore()
	l.checkListeners()
	if f.ForwardAuth != nil {
		if !l.decoder.Has("forward_auth.dialect") {
			l.oneOf("forward_auth.dialect", "", httpfront.Dialects())
		}
		prefix := f.ForwardAuth.PathPrefix
		if prefix != "" && (f.ForwardAuth.Dialect != "envoy" || prefix[0] != '/' || strings.HasSuffix(prefix, "/")) {
			l.problems.Addf("forward_auth.path_prefix", "path_prefix is for the envoy dialect; it starts with a slash and does not end with one")
		}
	}
	if f.Proxy != nil {
		_, err := httpfront.ParseUpstream(f.Proxy.Upstream)
		l.problems.Add("proxy.upstream", err)
	}
	if f.API != nil && f.API.PublicURL != "" {
		l.httpURL("api.public_url", f.API.PublicURL)
	}
	if f.Tracing != nil {
		l.httpURL("tracing.endpoint", f.Tracing.Endpoint)
		if ratio := f.Tracing.SampleRatio; !(ratio >= 0 && ratio <= 1) {
			l.problems.Addf("tracing.sample_ratio", "the ratio must be from 0 to 1")
		}
	}
}

// checkChoices checks each key that is given, and that has the oneof tag.
func (l *loader) checkChoices() {
	l.file.Walk(func(s settings.Setting) bool {
		if s.Place == "policy" {
			return false // pdp.Compile checks these, as it must for programs that have no file
		}
		if choices := s.Choices(); len(choices) > 0 && l.wasRead(s.Place) {
			l.oneOf(s.Place, s.Value.String(), choices)
		}
		return true
	})
}

func (l *loader) wasRead(field string) bool {
	return l.decoder.Has(field) && (l.decoder.Ignore == nil || !l.decoder.Ignore(field))
}

func (l *loader) oneOf(field, value string, allowed []string) {
	if !slices.Contains(allowed, value) {
		l.problems.Addf(field, "%s is one of %s, not %q%s", field, strings.Join(allowed, ", "), value, problem.DidYouMean(value, allowed))
	}
}

func (l *loader) atLeast(field string, value, least time.Duration) {
	if value < least {
		l.problems.Addf(field, "%s must be at least %s", field, least)
	}
}

func (l *loader) httpURL(field, text string) {
	if u, ok := settings.ParseHTTPURL(text); !ok || u.RawQuery != "" {
		l.problems.Addf(field, "%s must be an http or https URL, with no query", field)
	}
}

func (l *loader) checkStore() {
	s := &l.file.Store
	shared := l.decoder.Has("store.postgres")
	switch {
	case shared && l.decoder.Has("store.path"):
		l.problems.Addf("store", "the store is either a path or postgres, not both")
	case shared && s.Postgres == "":
		// Falling back to a store of its own would let each replica keep its own walls.
		l.problems.Addf("store.postgres", "store.postgres is empty")
	case shared:
		l.problems.Add("store.postgres", postgres.CheckURL(s.Postgres))
	case l.decoder.Has("store.namespace") || l.decoder.Has("store.max_staleness"):
		l.warnings.Warnf(warning.IdleStoreKey, "store", "namespace and max_staleness have no effect without postgres")
	}
	l.problems.Add("store.namespace", schema.CheckName(s.Namespace))
	l.atLeast("store.max_staleness", s.MaxStaleness, minStaleness)
}

func (l *loader) checkListeners() {
	listeners, taken := l.file.Listeners(), map[string]string{}
	for _, section := range slices.Sorted(maps.Keys(listeners)) {
		address := listeners[section].Listen
		_, port, err := net.SplitHostPort(address)
		if err == nil {
			_, err = strconv.ParseUint(port, 10, 16)
		}
		if socket, isUnix := strings.CutPrefix(address, settings.UnixPrefix); isUnix && socket == "" || !isUnix && err != nil {
			l.problems.Addf(section+".listen", "%s.listen must be HOST:PORT or unix:PATH, not %q", section, address)
		} else if other := taken[address]; other != "" && port != "0" {
			l.problems.Addf(section+".listen", "%s already listens on %s", other, address)
		}
		taken[address] = section
	}
}
