package manual

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"slwcache/internal/testenv"
)

type page struct {
	path  string
	prose []string // the lines outside code blocks
	code  []codeLine
}

type codeLine struct {
	language, text string
	number         int
}

func pages(t *testing.T) (all []page) {
	root := testenv.ModuleRoot(t)
	paths, _ := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	for _, path := range append(paths, filepath.Join(root, "README.md")) {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		p, language, fenced, continued := page{path: path}, "", false, false
		for i, line := range strings.Split(string(text), "\n") {
			switch rest, fence := strings.CutPrefix(strings.TrimSpace(line), "```"); {
			case fence:
				language, fenced = rest, !fenced
			case !fenced:
				p.prose = append(p.prose, line)
			case continued:
				p.code[len(p.code)-1].text += "\n" + line
			default:
				p.code = append(p.code, codeLine{language, line, i + 1})
			}
			continued = fenced && language == "sh" && strings.HasSuffix(line, `\`)
		}
		all = append(all, p)
	}
	return all
}

var (
	link        = regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`)
	notInAnchor = regexp.MustCompile(`[^\p{L}\p{N} _-]`)
)

func (p page) anchors() (list []string) {
	for _, line := range p.prose {
		if strings.HasPrefix(line, "#") {
			title := strings.ToLower(strings.TrimLeft(line, "# "))
			list = append(list, strings.ReplaceAll(notInAnchor.ReplaceAllString(title, ""), " ", "-"))
		}
	}
	return list
}

func TestLinksLeadSomewhereAndTheReadmeListsEveryPage(t *testing.T) {
	all, listed := pages(t), map[string]bool{}
	readme := all[len(all)-1]
	for _, p := range all {
		for _, m := range link.FindAllStringSubmatch(strings.Join(p.prose, "\n"), -1) {
			target := p.path
			if m[1] != "" {
				target = filepath.Join(filepath.Dir(p.path), m[1])
			}
			listed[target] = listed[target] || p.path == readme.path
			i := slices.IndexFunc(all, func(other page) bool { return other.path == target })
			if _, err := os.Stat(target); err != nil || m[2] != "" && (i < 0 || !slices.Contains(all[i].anchors(), m[2])) {
				t.Errorf("%s: nothing is at %s", filepath.Base(p.path), m[0][1:])
			}
		}
	}
	for _, p := range all[:len(all)-1] {
		if !listed[p.path] {
			t.Errorf("the README has no link to %s", filepath.Base(p.path))
		}
	}
}
