package words

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAppend(t *testing.T) {
	for text, want := range map[string]string{
		"":                     " ",
		"?! …":                 " ",
		"Hello, WORLD!":        " hello world ",
		"gpt-4o_mini\n2":       " gpt 4o mini 2 ",
		"ÉCOLE Привет":         " école привет ",
		"ΟΔΟΣ οδος":            " οδοσ οδοσ ",
		"go東京タ2":               " go 東 京 タ 2 ",
		"서울은":                  " 서 울 은 ",
		"नमस्ते दुनिया":        " नमस्ते दुनिया ",
		"a\x00b\xffc😀d":        " a b c d ",
		"don’t stop\u00a0here": " don t stop here ",
	} {
		assert.Equal(t, want, string(Append(nil, text)), "%q", text)
	}
	assert.Equal(t, "kept a ", string(Append([]byte("kept"), "A")))
}

func TestFoldJoinsEveryCase(t *testing.T) {
	for _, forms := range []string{"aA", "σςΣ", "ǆǅǄ", "kK\u212a", "iIıİ"} {
		letters := []rune(forms)
		for _, letter := range letters {
			assert.Equal(t, Fold(letters[0]), Fold(letter), "%c", letter)
		}
	}
}
