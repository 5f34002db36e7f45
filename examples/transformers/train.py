"""Fine-tune a text classifier with Hugging Face's Trainer, which resumes from its last checkpoint.

The data is a CSV file with the columns `text` and `label`, whose classes count from 0.
"""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import transformers
from transformers.trainer_utils import get_last_checkpoint


@dataclass
class Task:
    data: str
    model: str = "distilbert/distilbert-base-uncased"


class SaveState(transformers.TrainerCallback):
    """Keeps the history in one file that grows, where the Trainer has one in each checkpoint."""

    def on_evaluate(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        state.save_to_json(Path(args.output_dir, "trainer_state.json"))


def main() -> None:
    parser = transformers.HfArgumentParser([Task, transformers.TrainingArguments])
    task, arguments = parser.parse_args_into_dataclasses()
    transformers.set_seed(arguments.seed)
    tokenizer = transformers.AutoTokenizer.from_pretrained(task.model)
    with open(task.data, encoding="utf-8", newline="") as file:
        rows = [
            {**tokenizer(row["text"], truncation=True), "label": int(row["label"])}
            for row in csv.DictReader(file)
        ]
    trainer = transformers.Trainer(
        transformers.AutoModelForSequenceClassification.from_pretrained(
            task.model, num_labels=1 + max(row["label"] for row in rows)
        ),
        arguments,
        train_dataset=[row for number, row in enumerate(rows) if number % 5],
        eval_dataset=rows[::5],
        processing_class=tokenizer,
        callbacks=[SaveState()],
    )
    trainer.train(resume_from_checkpoint=get_last_checkpoint(arguments.output_dir))


if __name__ == "__main__":
    main()
