"""Fine-tunes distilgpt2 with LoRA. Only the adapters travel. It needs transformers and peft.

decagent launch examples/training/net.toml examples/training/lora.py --set algorithm.period=10
"""

import sys
from pydoc_data.topics import topics  # Python's own manual, as a text that everyone has

import torch
from peft import LoraConfig, get_peft_model
from transformers import AutoModelForCausalLM, AutoTokenizer

import decagent.torch

NAME, LENGTH = "distilbert/distilgpt2", 32

words = " ".join(" ".join(topics.values()).split()[:20_000])
tokens = AutoTokenizer.from_pretrained(NAME)(words, verbose=False, return_tensors="pt").input_ids
passages = tokens[0].unfold(0, LENGTH, LENGTH)
held_out, passages = passages[::50], passages[torch.arange(len(passages)) % 50 > 0]
adapters = LoraConfig(r=8, lora_alpha=32, target_modules=["c_attn"], fan_in_fan_out=True)
model = get_peft_model(AutoModelForCausalLM.from_pretrained(NAME), adapters)


@torch.no_grad()
def held_out_loss():
    return model.eval()(held_out, labels=held_out).loss.item()


with decagent.torch.join() as peer:
    torch.manual_seed(peer.seed + peer.id)
    mine = passages[decagent.torch.deal(len(passages), peer.agents)[peer.id]]
    before = held_out_loss()
    trained = [parameter for parameter in model.parameters() if parameter.requires_grad]
    optimizer = peer.wrap(model.train(), torch.optim.AdamW(trained, 1e-3))
    for _ in peer.steps(int(sys.argv[1]) if sys.argv[1:] else 50):
        batch = mine[torch.randint(len(mine), (2,))]
        optimizer.zero_grad()
        loss = model(batch, labels=batch).loss
        loss.backward()
        optimizer.step()
        peer.log(loss=loss)
if peer.is_first:
    model.save_pretrained(peer.out / "adapters")
    print(f"Held-out loss: {before:.2f} before, {held_out_loss():.2f} after")
