package harness

import (
	"io"
	"net/http"
	"strings"
)

// Client keeps enough connections for a load test, and follows no redirect and no proxy.
var Client = &http.Client{
	Transport:     &http.Transport{MaxIdleConnsPerHost: 128},
	Timeout:       patience,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// A Reply is an HTTP response, read to its end.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

// Call sends a request. Headers come as name, value, name, value; a body is taken to be JSON.
func Call(method, url, body string, headers ...string) (Reply, error) {
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return Reply{}, err
	}
	if body != "" {
		request.Header.Set("Content-Type", "application/json")
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := Client.Do(request)
	if err != nil {
		return Reply{}, err
	}
	return Read(response)
}

// Read reads and closes a response.
func Read(response *http.Response) (Reply, error) {
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return Reply{response.StatusCode, response.Header, string(text)}, err
}
