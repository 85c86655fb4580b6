package identity

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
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
	retryAfter = time.Second
	// fetchTimeout covers discovery and the keys together.
	fetchTimeout = 5 * time.Second
	maxRedirects = 5
)

// keyClient trusts the system's roots.
var keyClient = &http.Client{CheckRedirect: checkRedirect}

func checkRedirect(next *http.Request, before []*http.Request) error {
	if len(before) > maxRedirects || next.URL.Scheme != before[0].URL.Scheme {
		return errors.New("too many redirects, or one to another scheme")
	}
	return nil
}

// A keyAddress with no url stands for the keys that the issuer's discovery document names.
type keyAddress struct {
	issuer, url string
	// rootsDigest is that of the ca_file, or zero. Keys that were fetched under one set of roots never serve another.
	rootsDigest [sha256.Size]byte
}

// remoteKeys are an issuer's published keys. A failed fetch leaves the old ones in place.
type remoteKeys struct {
	keyAddress
	client *http.Client
	keys   atomic.Pointer[keySet]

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
		r.quietUntil = time.Now().Add(refetchAfter)
		if r.current() == nil {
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
		return fmt.Errorf("fetching the keys of %s: %w", r.issuer, err)
	}
	return nil
}

func (r *remoteKeys) fetch(ctx context.Context) {
	keys, err := r.read(ctx)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.failure = err
	if err == nil {
		if r.current() == nil {
			r.quietUntil = time.Time{} // only refetches are rationed
		}
		r.keys.Store(keys)
		r.fetched = time.Now()
	}
	close(r.fetching)
	r.fetching = nil
}

// read repeats discovery each time, so that keys which move are followed.
func (r *remoteKeys) read(ctx context.Context) (_ *keySet, err error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	address := r.url
	if address == "" {
		if address, err = discover(ctx, r.client, r.issuer); err != nil {
			return nil, fmt.Errorf("OpenID discovery: %w", err)
		}
	}
	text, err := download(ctx, r.client, address)
	if err != nil {
		return nil, err
	}
	return parseKeySet(text)
}

func download(ctx context.Context, client *http.Client, address string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, errors.New("the address is not a URL")
	}
	request.Close = true // the next fetch is minutes away
	response, err := client.Do(request)
	if err != nil {
		if failed, ok := errors.AsType[*url.Error](err); ok {
			err = failed.Err // the URL may hold a secret
		}
		if _, untrusted := errors.AsType[x509.UnknownAuthorityError](err); untrusted {
			err = fmt.Errorf("%w; if that authority is yours, put its certificate in the jwt source's ca_file", err)
		}
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the issuer answered %d", response.StatusCode)
	}
	text, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, maxKeySetBytes))
	if _, tooLong := errors.AsType[*http.MaxBytesError](err); tooLong {
		return nil, fmt.Errorf("the issuer's answer is longer than %d bytes", maxKeySetBytes)
	}
	return text, err
}

// RefreshKeys fetches the keys that are missing, or will be too old before interval has passed again.
func (s *Sources) RefreshKeys(ctx context.Context, interval time.Duration) error {
	// Side by side, so that an issuer that is down delays no other.
	var fetches sync.WaitGroup
	errs := make([]error, len(s.remote))
	for i, r := range slices.Collect(maps.Values(s.remote)) {
		fetches.Go(func() { errs[i] = r.fetchIf(ctx, func() bool { return time.Since(r.fetched) >= keyLifetime-interval }) })
	}
	fetches.Wait()
	return errors.Join(errs...)
}
