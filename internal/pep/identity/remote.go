package identity

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// keyLifetime is how long a key that the issuer has withdrawn goes on working, at most.
	keyLifetime = 5 * time.Minute
	// refetchAfter spaces the fetches that tokens with unknown keys cause: anyone can make such a token.
	refetchAfter = 10 * time.Second
	// retryAfter spaces them while there are no keys at all.
	retryAfter   = time.Second
	fetchTimeout = 5 * time.Second
	maxRedirects = 5
)

var keyClient = &http.Client{
	Timeout: fetchTimeout,
	CheckRedirect: func(next *http.Request, before []*http.Request) error {
		if len(before) > maxRedirects || next.URL.Scheme != before[0].URL.Scheme {
			return errors.New("too many redirects, or one to another scheme")
		}
		return nil
	},
}

// remoteKeys are an issuer's published keys. A failed fetch leaves the old ones in place.
type remoteKeys struct {
	url  string
	keys atomic.Pointer[keySet]

	mu         sync.Mutex // guards the rest
	fetching   chan struct{}
	failure    error
	fetched    time.Time // the last success
	quietUntil time.Time // when a token may next cause a fetch
}

func (r *remoteKeys) current() *keySet { return r.keys.Load() }

func (r *remoteKeys) with(ctx context.Context, keyID string) (*keySet, error) {
	if keys := r.current(); keys.has(keyID) {
		return keys, nil
	}
	err := r.fetchIf(ctx, func() bool {
		if time.Now().Before(r.quietUntil) {
			return false
		}
		if r.quietUntil = time.Now().Add(refetchAfter); r.current() == nil {
			r.quietUntil = time.Now().Add(retryAfter)
		}
		return true
	})
	if keys := r.current(); keys != nil && ctx.Err() == nil {
		return keys, nil
	}
	return nil, cmp.Or(err, ctx.Err(), errors.New("the issuer's keys have not been fetched"))
}

// fetchIf joins the fetch that is under way, or starts one if due says so, and returns the latest failure.
func (r *remoteKeys) fetchIf(ctx context.Context, due func() bool) error {
	r.mu.Lock()
	if r.fetching == nil && due() {
		r.fetching = make(chan struct{})
		// The fetch outlives the request that caused it, so that the next one finds the key.
		go r.fetch(context.WithoutCancel(ctx))
	}
	done := r.fetching
	r.mu.Unlock()
	if done != nil {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := errors.Join(ctx.Err(), r.failure); err != nil {
		return fmt.Errorf("fetching the issuer's keys: %w", err)
	}
	return nil
}

func (r *remoteKeys) fetch(ctx context.Context) {
	keys, err := download(ctx, r.url)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.failure = err; err == nil {
		if r.current() == nil {
			r.quietUntil = time.Time{} // only refetches are rationed
		}
		if old := r.current(); old == nil || old.text != keys.text {
			r.keys.Store(keys)
		}
		r.fetched = time.Now()
	}
	close(r.fetching)
	r.fetching = nil
}

func download(ctx context.Context, address string) (*keySet, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, errors.New("jwks_url is not a URL")
	}
	request.Close = true // the next fetch is minutes away
	response, err := keyClient.Do(request)
	if err != nil {
		if failed, ok := errors.AsType[*url.Error](err); ok {
			err = failed.Err // the URL may hold a secret
		}
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the issuer answered %d", response.StatusCode)
	}
	text, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, maxKeySetBytes))
	if err != nil {
		return nil, err
	}
	return parseKeySet(text)
}

// RefreshKeys fetches the keys that are missing, or will be too old before interval has passed again.
func (s *Sources) RefreshKeys(ctx context.Context, interval time.Duration) error {
	var errs []error
	for _, r := range s.remote {
		errs = append(errs, r.fetchIf(ctx, func() bool { return time.Since(r.fetched) >= keyLifetime-interval }))
	}
	return errors.Join(errs...)
}
