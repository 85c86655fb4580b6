package harness

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"
)

// A Browser is one tab of a headless Chromium, driven by the DevTools protocol over a pipe. One goroutine may use it.
type Browser struct {
	process  *Process
	commands *os.File
	replies  chan devToolsMessage
	session  string
	lastID   int

	mu         sync.Mutex // guards what the page has done
	complaints []string
	requests   []string
}

type devToolsMessage struct {
	ID     int
	Method string
	Params json.RawMessage
	Result json.RawMessage
	Error  *struct{ Message string }
}

// StartBrowser starts Chromium with a new profile in dir. It can reach nothing but loopback.
func StartBrowser(dir string) (*Browser, error) {
	program, err := Find("chromium")
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(program, "--headless", "--remote-debugging-pipe", "--user-data-dir="+filepath.Join(dir, "profile"),
		"--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync",
		"--disable-dev-shm-usage", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--hide-scrollbars", "about:blank")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // it does not start as root otherwise
	}
	theirInput, commands, inputErr := os.Pipe()
	output, theirOutput, outputErr := os.Pipe()
	defer theirInput.Close()
	defer theirOutput.Close()
	if err := errors.Join(inputErr, outputErr); err != nil {
		return nil, err
	}
	cmd.ExtraFiles = []*os.File{theirInput, theirOutput}
	b := &Browser{commands: commands, replies: make(chan devToolsMessage, 16)}
	if b.process, err = Start(cmd, dir); err != nil {
		return nil, err
	}
	go b.read(output)
	var tab struct{ TargetID, SessionID string }
	if err = b.Send("Target.createTarget", map[string]any{"url": "about:blank"}, &tab); err == nil {
		err = b.Send("Target.attachToTarget", map[string]any{"targetId": tab.TargetID, "flatten": true}, &tab)
	}
	b.session = tab.SessionID
	for _, method := range []string{"Runtime.enable", "Log.enable", "Network.enable", "Page.bringToFront"} {
		if err == nil {
			err = b.Send(method, nil, nil)
		}
	}
	if err != nil {
		b.Close()
		return nil, err
	}
	return b, nil
}

// Close asks Chromium to end, so that it takes its helper processes with it.
func (b *Browser) Close() {
	b.session = ""
	if b.Send("Browser.close", nil, nil) == nil {
		b.process.Stop(0)
	}
	b.process.Stop(syscall.SIGKILL)
	_ = b.commands.Close() // its reader has gone
}

func (b *Browser) read(output *os.File) {
	defer output.Close()
	defer close(b.replies)
	for reader := bufio.NewReader(output); ; {
		text, err := reader.ReadBytes(0)
		var m devToolsMessage
		if err != nil || json.Unmarshal(text[:len(text)-1], &m) != nil {
			return
		}
		if m.ID != 0 {
			b.replies <- m
		} else {
			b.note(m)
		}
	}
}

func (b *Browser) note(event devToolsMessage) {
	var params struct {
		Request struct{ URL string }
		Entry   struct{ Source, Level string }
	}
	_ = json.Unmarshal(event.Params, &params) // other events have other shapes
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case event.Method == "Network.requestWillBeSent":
		b.requests = append(b.requests, params.Request.URL)
	case event.Method == "Runtime.exceptionThrown", params.Entry.Level == "error" && params.Entry.Source != "network":
		b.complaints = append(b.complaints, string(event.Params))
	}
}

// Complaints returns, and forgets, the page's uncaught errors and its breaches of a security policy.
func (b *Browser) Complaints() (all []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	all, b.complaints = b.complaints, nil
	return all
}

// Requests returns each address that the page has asked for.
func (b *Browser) Requests() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.requests)
}

// Send gives one command of the protocol, and decodes its result unless into is nil.
func (b *Browser) Send(method string, params map[string]any, into any) error {
	b.lastID++
	text, err := json.Marshal(struct {
		ID      int            `json:"id"`
		Session string         `json:"sessionId,omitempty"`
		Method  string         `json:"method"`
		Params  map[string]any `json:"params,omitempty"`
	}{b.lastID, b.session, method, params})
	if err == nil {
		_, err = b.commands.Write(append(text, 0))
	}
	for limit := time.After(patience); err == nil; {
		select {
		case reply, open := <-b.replies:
			switch {
			case !open:
				return fmt.Errorf("the browser ended during %s:\n%s", method, b.process.Log())
			case reply.ID != b.lastID:
			case reply.Error != nil:
				return fmt.Errorf("%s: %s", method, reply.Error.Message)
			case into == nil:
				return nil
			default:
				return json.Unmarshal(reply.Result, into)
			}
		case <-limit:
			err = fmt.Errorf("the browser did not answer %s", method)
		}
	}
	return err
}

// Eval runs JavaScript in the page, waits for it if it is a promise, and returns its value.
func (b *Browser) Eval(script string) (any, error) {
	var reply struct {
		Result           struct{ Value any }
		ExceptionDetails *struct{ Exception struct{ Description string } }
	}
	err := b.Send("Runtime.evaluate", map[string]any{"expression": script, "returnByValue": true, "awaitPromise": true}, &reply)
	if err == nil && reply.ExceptionDetails != nil {
		err = fmt.Errorf("%s: %s", script, reply.ExceptionDetails.Exception.Description)
	}
	return reply.Result.Value, err
}

var keyCodes = map[string]int{"Tab": 9, "Enter": 13, "Escape": 27, " ": 32, "ArrowUp": 38, "ArrowDown": 40, "/": 191}

// Press presses and releases a key of keyCodes.
func (b *Browser) Press(key string) error {
	event := map[string]any{"type": "keyDown", "key": key, "windowsVirtualKeyCode": keyCodes[key]}
	if key == "Enter" {
		event["text"] = "\r"
	} else if len(key) == 1 {
		event["text"] = key
	}
	err := b.Send("Input.dispatchKeyEvent", event, nil)
	event["type"] = "keyUp"
	return errors.Join(err, b.Send("Input.dispatchKeyEvent", event, nil))
}

// Click presses the mouse at a point of the window, and then moves it out of the way.
func (b *Browser) Click(x, y float64) (err error) {
	for _, step := range []string{"mousePressed", "mouseReleased"} {
		err = errors.Join(err, b.Send("Input.dispatchMouseEvent", map[string]any{"type": step, "x": x, "y": y, "button": "left", "clickCount": 1}, nil))
	}
	return errors.Join(err, b.Send("Input.dispatchMouseEvent", map[string]any{"type": "mouseMoved", "x": 0, "y": 0}, nil))
}

// Screenshot returns the window as a PNG.
func (b *Browser) Screenshot() ([]byte, error) {
	var reply struct{ Data []byte }
	err := b.Send("Page.captureScreenshot", nil, &reply)
	return reply.Data, err
}
